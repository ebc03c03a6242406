from rareindep.study.jobs import job
from rareindep.study.simulation.summarise import summarise

with job(snakemake.log[0]):
    summarise(snakemake.wildcards.name, snakemake.input, snakemake.params.alpha, *snakemake.output)
