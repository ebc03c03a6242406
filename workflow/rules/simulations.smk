# The paper's simulations, the checks of its theory and the user's studies. Most need only the seed.


rule replicate:
    """Run a chunk of a batch's replications, and store each one's statistic and p-value."""
    input:
        resampled_files,
    output:
        replications=f"{OUT}/replications/{{batch}}/{{chunk}}.parquet",
    log:
        f"{OUT}/logs/replicate/{{batch}}/{{chunk}}.log",
    wildcard_constraints:
        batch=batch_pattern(),
        chunk=r"\d+-\d+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
        turn=1,
    params:
        rareindep_code=code_hash("replicate"),
        batch=lambda wildcards: BATCHES[wildcards.batch],
        cells=resampled_cells,
        seed=SETTINGS.seed,
    script:
        "../scripts/replicate.py"


rule rates:
    """Gather the replications into rejection rates with their standard errors."""
    input:
        chunks=lambda wildcards: in_results(SUMMARIES[wildcards.name].files),
    output:
        summary=f"{OUT}/summary/{{name}}.tsv",
    log:
        f"{OUT}/logs/rates/{{name}}.log",
    wildcard_constraints:
        name=one_of(SUMMARIES),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("rates"),
        alpha=lambda wildcards: SUMMARIES[wildcards.name].alpha,
        study=lambda wildcards: SUMMARIES[wildcards.name].study,
    script:
        "../scripts/rates.py"


rule timing:
    """Time the tests against n and s. It asks for threads so that fewer jobs run beside it."""
    output:
        summary=f"{OUT}/summary/timing.tsv",
    log:
        f"{OUT}/logs/timing.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=by_input_size(2000),
        runtime=by_input_size(20),
    params:
        rareindep_code=code_hash("timing"),
        timing=SETTINGS.timing,
        orders=SETTINGS.timing.timed(SETTINGS.simulations),
        seed=SETTINGS.seed,
    script:
        "../scripts/timing.py"


rule simulation_figure:
    """Draw a figure of the paper's simulations, of a check or of a user's study."""
    input:
        summaries=lambda wildcards: in_results(CONTENTS.figures[wildcards.name].sources),
    output:
        pdf=reported(f"{OUT}/figures/{{name}}.pdf", "Simulations", "{name}"),
        png=reported(f"{OUT}/figures/{{name}}.png", "Simulations", "{name}"),
    log:
        f"{OUT}/logs/simulation_figure/{{name}}.log",
    wildcard_constraints:
        name=one_of(name for name, figure in CONTENTS.figures.items() if figure.subject),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("simulation_figure"),
        function=lambda wildcards: CONTENTS.figures[wildcards.name].function,
        subject=lambda wildcards: CONTENTS.figures[wildcards.name].subject,
        caption=caption(CONTENTS.figures, "{name}"),
    script:
        "../scripts/simulation_figure.py"
