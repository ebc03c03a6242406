from rareindep.study.figures.datasets import dataset
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    dataset(snakemake.input.summary, snakemake.params.entry, snakemake.output)
