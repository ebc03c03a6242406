from rareindep.study.jobs import job
from rareindep.study.manuscript.tables import rates_table

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    rates_table(
        files.template,
        files.summary,
        simulations=params.simulations,
        name=snakemake.wildcards.name,
        caption=params.caption,
        output=snakemake.output[0],
    )
