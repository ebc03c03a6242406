from rareindep.study.document import compile_pdf
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    params = snakemake.params
    compile_pdf(snakemake.input.template, params.contents, params.seed, snakemake.output[0])
