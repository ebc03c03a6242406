from rareindep.study.jobs import job
from rareindep.study.tables import rates_table

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    rates_table(
        files.template,
        files.summary,
        params.simulations,
        snakemake.wildcards.name,
        params.caption,
        snakemake.output[0],
    )
