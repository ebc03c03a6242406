from rareindep.study.jobs import job
from rareindep.study.manuscript.comparison import compare

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    compare(
        files.rates,
        files.real,
        files.simulations,
        params.datasets,
        params.limits,
        snakemake.output[0],
    )
