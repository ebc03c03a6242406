from rareindep.study.jobs import job
from rareindep.study.manuscript.document import compile_pdf

with job(snakemake.log[0]):
    params = snakemake.params
    compile_pdf(snakemake.input.template, params.contents, params.seed, snakemake.output[0])
