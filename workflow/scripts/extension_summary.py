from rareindep.study.jobs import job
from rareindep.study.store import concatenate

with job(snakemake.log[0]):
    concatenate(snakemake.input, snakemake.output[0])
