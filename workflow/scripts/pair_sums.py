from rareindep.study.data.analyse import sum_part
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    which = snakemake.wildcards
    sum_part(
        snakemake.input.group,
        which.statistic,
        int(which.part),
        int(which.parts),
        snakemake.threads,
        snakemake.output[0],
    )
