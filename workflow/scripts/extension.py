from rareindep.study.extensions.checks import run_check
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    which, params = snakemake.wildcards, snakemake.params
    run_check(which.check, which.statistic, params.options, params.common, snakemake.output[0])
