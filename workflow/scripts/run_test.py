from rareindep.study.data.analyse import run_test
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    run_test(
        files.group,
        files.rows,
        files.record,
        files.parts,
        snakemake.wildcards.statistic,
        params.s,
        params.seed,
        snakemake.threads,
        snakemake.output[0],
    )
