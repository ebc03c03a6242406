# Step 4 of 6: standardise each group of features, unless the config sets `standardize: false`.


rule feature_group:
    """Standardise a group's columns on the cleaned rows, as one memory-mappable array."""
    input:
        values=f"{OUT}/data/{{dataset}}/values.npy",
        record=f"{OUT}/data/{{dataset}}/record.json",
        rows=rules.clean.output.rows,
    output:
        group=f"{OUT}/data/{{dataset}}/{{cleaning}}/groups/{{group}}.npy",
    log:
        f"{OUT}/logs/feature_group/{{dataset}}/{{cleaning}}/{{group}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=by_input_size(500, per_mb=3.3),
        runtime=by_input_size(10, per_mb=0.002),
        turn=1,
    params:
        rareindep_code=code_hash("feature_group"),
        standardize=lambda wildcards: entry(wildcards).standardize,
    script:
        "../scripts/feature_group.py"
