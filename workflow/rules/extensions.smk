rule extension:
    """One check of the theory, for one statistic."""
    output:
        f"{OUT}/extensions/{{check}}/{{statistic}}.parquet",
    log:
        f"{OUT}/logs/extension/{{check}}/{{statistic}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=scaled(1500),
        runtime=scaled(30),
    params:
        rareindep_code=code("extension"),
        options=lambda wildcards: SETTINGS.extensions[wildcards.check]._replace(statistics=[]),
        common=constant(SETTINGS.of_checks),
    script:
        "../scripts/extension.py"


rule extension_summary:
    """All statistics of a check."""
    input:
        lambda wildcards: expand(
            rules.extension.output,
            check=wildcards.check,
            statistic=SETTINGS.extensions[wildcards.check].statistics,
        ),
    output:
        f"{OUT}/summary/extensions/{{check}}.tsv",
    log:
        f"{OUT}/logs/extension_summary/{{check}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code("extension_summary"),
    script:
        "../scripts/extension_summary.py"


rule extension_figure:
    """The figure of a check."""
    input:
        rules.extension_summary.output,
    output:
        reported(f"{OUT}/figures/extensions/{{check}}.pdf", "Extensions", "{check}"),
        reported(f"{OUT}/figures/extensions/{{check}}.png", "Extensions", "{check}"),
    log:
        f"{OUT}/logs/extension_figure/{{check}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code("extension_figure"),
        alpha=SIMULATIONS.alpha,
        caption=caption(CONTENTS.figures, "extensions/{check}"),
    script:
        "../scripts/extension_figure.py"
