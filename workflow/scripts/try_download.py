from rareindep.study.data.obtain import attempt
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    attempt(
        snakemake.params.sources,
        snakemake.params.check,
        snakemake.params.options,
        snakemake.params.file,
        snakemake.output[0],
    )
