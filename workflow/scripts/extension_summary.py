from rareindep.study.frames import concatenate
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    concatenate(snakemake.input, snakemake.output[0])
