from rareindep.study.jobs import job
from rareindep.study.tables import dataset_table

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    dataset_table(
        files.template,
        files.summary,
        files.record,
        snakemake.wildcards.dataset,
        params.entry,
        params.caption,
        snakemake.output[0],
    )
