from rareindep.study.jobs import job
from rareindep.study.manuscript.rendering import render

with job(snakemake.log[0]):
    params = snakemake.params
    render(
        snakemake.input.template, snakemake.output[0], caption=params.caption, **params["values"]
    )
