# Step 3 of 6: clean the rows. A data set may have several cleanings, each with its own filters.


rule clean:
    """Choose the rows to test, and log how many each step drops."""
    input:
        values=f"{OUT}/data/{{dataset}}/values.npy",
        labels=f"{OUT}/data/{{dataset}}/labels.npz",
        record=f"{OUT}/data/{{dataset}}/record.json",
    output:
        rows=f"{OUT}/data/{{dataset}}/{{cleaning}}/rows.npz",
        steps=f"{OUT}/data/{{dataset}}/{{cleaning}}/steps.json",
    log:
        f"{OUT}/logs/clean/{{dataset}}/{{cleaning}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=by_input_size(500, per_mb=1.5),
        runtime=by_input_size(10, per_mb=0.002),
        turn=1,
    params:
        rareindep_code=code_hash("clean"),
        filters=lambda wildcards: entry(wildcards).cleanings[wildcards.cleaning].filters,
    script:
        "../scripts/clean.py"
