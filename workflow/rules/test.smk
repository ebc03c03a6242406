# Step 5 of 6: test each group for independence of the label, in a job for each test.
#
# The wildcard `draw` is "rit" for RIT on all controls, and such as "s5" for BIT with s = 5.


rule pair_sums:
    """Sum the distances over one share of the pairs of rows, for a RIT that is split."""
    input:
        group=rules.feature_group.output.group,
        record=rules.parse.output.record,
    output:
        sums=f"{OUT}/parts/{{dataset}}/{{cleaning}}/{{group}}/{{statistic}}/{{part}}-of-{{parts}}.npz",
    log:
        f"{OUT}/logs/pair_sums/{{dataset}}/{{cleaning}}/{{group}}/{{statistic}}/{{part}}-of-{{parts}}.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=by_input_size(700, per_mb=3.3),
        runtime=pair_minutes,
    params:
        rareindep_code=code_hash("pair_sums"),
        standardize=lambda wildcards: entry(wildcards).standardize,
    script:
        "../scripts/pair_sums.py"


rule test:
    """Test one group with one statistic, by RIT or by BIT at one s."""
    input:
        group=rules.feature_group.output.group,
        rows=rules.clean.output.rows,
        steps=rules.clean.output.steps,
        record=rules.parse.output.record,
        parts=part_files,
        unscaled=unscaled_file,
    output:
        result=f"{OUT}/tests/{{dataset}}/{{cleaning}}/{{group}}/{{statistic}}/{{draw}}.json",
    log:
        f"{OUT}/logs/test/{{dataset}}/{{cleaning}}/{{group}}/{{statistic}}/{{draw}}.log",
    group:
        group_of_tests
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=by_input_size(700, per_mb=3.3),
        runtime=pair_minutes,
        turn=1,
    params:
        rareindep_code=code_hash("run_test"),
        standardize=lambda wildcards: entry(wildcards).standardize,
        test=group_test,
        seed=SETTINGS.seed,
    script:
        "../scripts/run_test.py"
