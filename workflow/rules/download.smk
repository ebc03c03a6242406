# Step 1 of 6: download a data set's raw file. A file of the user's own skips this step.
#
# It takes two jobs, so that the comparison and the PDF can go on without a data set that is
# unavailable. The file itself is no job's output, since Snakemake deletes an output before making
# it, and runs share their downloads.


checkpoint try_download:
    """Try each source of a data set, and record the outcome without ever failing."""
    input:
        retry=retry_marker,
    output:
        attempt=f"{OUT}/downloads/{{dataset}}/attempt.json",
    log:
        f"{OUT}/logs/try_download/{{dataset}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        request=download_request,
    script:
        "../scripts/try_download.py"


rule download:
    """Confirm the download, or fail with the name of the file to supply by hand."""
    input:
        attempt=f"{OUT}/downloads/{{dataset}}/attempt.json",
    output:
        receipt=f"{OUT}/downloads/{{dataset}}/receipt.json",
    log:
        f"{OUT}/logs/download/{{dataset}}.log",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        request=download_request,
    script:
        "../scripts/download.py"


rule stand_in:
    """Write a synthetic file in a data set's raw format, in place of a download."""
    output:
        raw=f"{OUT}/stand_ins/{{dataset}}.data",
    log:
        f"{OUT}/logs/stand_in/{{dataset}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=by_input_size(1000),
        runtime=by_input_size(15),
    params:
        rareindep_code=code_hash("stand_in"),
        stand_in=lambda wildcards: entry(wildcards).stand_in,
        members=lambda wildcards: entry(wildcards).members,
    script:
        "../scripts/stand_in.py"
