"""Test one group of features, by RIT or by BIT at one s."""

from rareindep.study.datasets.analyse import GroupFile, run_test
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    group = GroupFile(
        snakemake.input.group,
        snakemake.input.record,
        snakemake.wildcards.group,
        snakemake.params.standardize,
    )

    run_test(
        group,
        snakemake.params.test,
        unscaled_file=snakemake.input.unscaled or None,
        rows_file=snakemake.input.rows,
        part_files=snakemake.input.parts,
        seed=snakemake.params.seed,
        threads=snakemake.threads,
        output=snakemake.output.result,
    )
