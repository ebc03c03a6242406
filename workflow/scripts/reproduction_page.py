from rareindep.study.jobs import job
from rareindep.study.manuscript.reproduction import write_page

with job(snakemake.log[0]):
    files = snakemake.input
    write_page(
        files.template,
        files.comparison,
        files.claims,
        files.provenance,
        files.checks,
        snakemake.output[0],
    )
