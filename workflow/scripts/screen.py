from rareindep.study.data.gather import gather
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    gather(snakemake.input, snakemake.params.adjust, **snakemake.output)
