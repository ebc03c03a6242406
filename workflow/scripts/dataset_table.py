from rareindep.study.jobs import job
from rareindep.study.manuscript.tables import dataset_table

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    dataset_table(
        files.template,
        files.summary,
        record=files.record,
        key=snakemake.wildcards.dataset,
        entry=params.entry,
        caption=params.caption,
        output=snakemake.output[0],
    )
