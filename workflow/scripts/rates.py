"""Gather chunks of replications into rejection rates with their standard errors."""

from rareindep.paper.summaries import summarise
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    summarise(
        snakemake.wildcards.name,
        snakemake.input.chunks,
        snakemake.params.alpha,
        snakemake.output.summary,
        snakemake.params.study,
    )
