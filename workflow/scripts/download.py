from rareindep.study.data.obtain import install
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    install(snakemake.params.request, snakemake.input[0], snakemake.output[0])
