SUMMARIES = {"simulations": BATCHES, "introduction": ["introduction"]}
SIMULATION_FIGURES = ["rare_events", "classical", "subsampling", "timing"]


rule replicate:
    """A chunk of one study's replications, with each one's statistic and p-value."""
    output:
        f"{OUT}/replications/{{batch}}/{{chunk}}.parquet",
    log:
        f"{OUT}/logs/replicate/{{batch}}/{{chunk}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
    params:
        rareindep_code=code("replicate"),
        settings=lambda wildcards: SIMULATIONS.batch(wildcards.batch),
        seed=SETTINGS.seed,
    script:
        "../scripts/replicate.py"


rule rates:
    """Rejection rates with their standard errors."""
    input:
        lambda wildcards: chunk_files(SUMMARIES[wildcards.name]),
    output:
        f"{OUT}/summary/{{name}}.tsv",
    log:
        f"{OUT}/logs/rates/{{name}}.log",
    wildcard_constraints:
        name="|".join(SUMMARIES),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code("rates"),
        alpha=SIMULATIONS.alpha,
    script:
        "../scripts/rates.py"


rule timing:
    """Times against n and s. It asks for a test's threads so that fewer jobs run beside it."""
    output:
        f"{OUT}/summary/timing.tsv",
    log:
        f"{OUT}/logs/timing.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=scaled(2000),
        runtime=scaled(20),
    params:
        rareindep_code=code("timing"),
        timing=SETTINGS.timing,
        orders=SETTINGS.timing.timed(SIMULATIONS),
        seed=SETTINGS.seed,
    script:
        "../scripts/timing.py"


rule simulation_figure:
    """Figure 1, the two studies and the times."""
    input:
        lambda wildcards: in_results(CONTENTS.figures[wildcards.name].sources),
    output:
        reported(f"{OUT}/figures/{{name}}.pdf", "Simulations", "{name}"),
        reported(f"{OUT}/figures/{{name}}.png", "Simulations", "{name}"),
    log:
        f"{OUT}/logs/simulation_figure/{{name}}.log",
    wildcard_constraints:
        name="|".join(SIMULATION_FIGURES),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code("simulation_figure"),
        simulations=SIMULATIONS,
        caption=caption(CONTENTS.figures, "{name}"),
    script:
        "../scripts/simulation_figure.py"
