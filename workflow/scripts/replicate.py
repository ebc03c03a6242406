from rareindep.study.jobs import job
from rareindep.study.simulation.paper import run_chunk

with job(snakemake.log[0]):
    params = snakemake.params
    run_chunk(params.settings, params.seed, snakemake.wildcards.chunk, snakemake.output[0])
