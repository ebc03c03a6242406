from rareindep.study.jobs import job
from rareindep.study.simulation.timing import measure

with job(snakemake.log[0]):
    params = snakemake.params
    measure(params.timing, params.orders, params.seed, snakemake.output[0])
