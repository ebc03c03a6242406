"""Write the manual's comparison with the paper, with this run's numbers."""

from rareindep.paper.reproduction import write_page
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    write_page(
        snakemake.input.template,
        snakemake.input.comparison,
        snakemake.input.claims,
        snakemake.input.provenance,
        snakemake.input.checks,
        snakemake.input.observations,
        snakemake.output.page,
    )
