from rareindep.study.figures.screens import screen
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    screen(snakemake.input[0], snakemake.params.entry, snakemake.output)
