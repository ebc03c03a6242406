# What is made of the summaries: the tables, the comparison with the paper, the page and the PDF.
from rareindep.paper.overview import CLAIMS, OVERVIEW
from rareindep.study.report.contents import NUMBERS_TEX


rule table:
    """Lay out any table in LaTeX, as a float and as a bare tabular."""
    input:
        sources=lambda wildcards: in_results(CONTENTS.tables[wildcards.name].sources),
        template=TEMPLATES / "table.tex",
    output:
        floating=reported(f"{OUT}/tables/{{name}}.tex", "Tables", "{name}"),
        bare=f"{OUT}/tables/bare/{{name}}.tex",
    log:
        f"{OUT}/logs/table/{{name}}.log",
    wildcard_constraints:
        name=table_pattern(),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("table"),
        table=lambda wildcards: CONTENTS.tables[wildcards.name],
        caption=caption(CONTENTS.tables, "{name}"),
    script:
        "../scripts/table.py"


rule compare:
    """Put every number that the paper prints beside ours."""
    input:
        printed_rates=ROOT / "workflow" / "published" / "rates.tsv",
        printed_real_data=ROOT / "workflow" / "published" / "real_data.tsv",
        simulations=f"{OUT}/summary/simulations.tsv",
        datasets=compared_files,
    output:
        comparison=reported(f"{OUT}/summary/comparison.tsv", "Comparison", "comparison"),
    log:
        f"{OUT}/logs/compare.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("compare"),
        datasets=lambda wildcards, input: compared_datasets(),
        limits=SETTINGS.comparison,
        caption=caption(CONTENTS.figures, "comparison"),
    script:
        "../scripts/compare.py"


rule comparison_figure:
    """Draw our numbers against the printed ones."""
    input:
        comparison=rules.compare.output.comparison,
    output:
        pdf=reported(f"{OUT}/figures/comparison.pdf", "Comparison", "comparison"),
        png=reported(f"{OUT}/figures/comparison.png", "Comparison", "comparison"),
    log:
        f"{OUT}/logs/comparison_figure.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("comparison_figure"),
        function=CONTENTS.figures["comparison"].function,
        caption=caption(CONTENTS.figures, "comparison"),
    script:
        "../scripts/comparison_figure.py"


rule overview:
    """Write the numbers, their changes, the provenance and the page, as every run's end does."""
    input:
        results=available_results,
        records=record_files,
        user_files=listed_user_files,
        numbers_template=TEMPLATES / "numbers.tex",
        page_template=TEMPLATES / "index.html",
        page_style=TEMPLATES / "page.css",
    output:
        in_results(name for name in OVERVIEW.files if SETTINGS.paper or name != CLAIMS),
    log:
        f"{OUT}/logs/overview.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("overview"),
        config=constant(SETTINGS.record),
        scripts=script_hashes(SCRIPTS) | SETTINGS.user_files,
        settings=lambda wildcards, input: SETTINGS,
    script:
        "../scripts/overview.py"


rule pdf:
    """Typeset all tables and figures as one document. Nothing else needs TeX."""
    input:
        parts=document_files,
        numbers=f"{OUT}/{NUMBERS_TEX}",
        template=TEMPLATES / "document.tex",
    output:
        document=f"{OUT}/results.pdf",
    log:
        f"{OUT}/logs/pdf.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("pdf"),
        contents=lambda wildcards, input: document_items(),
        seed=SETTINGS.seed,
    script:
        "../scripts/pdf.py"


rule reproduction_page:
    """Write the text of docs/1-paper/differences.md, with this run's numbers."""
    input:
        comparison=rules.compare.output.comparison,
        claims=f"{OUT}/{CLAIMS}",
        provenance=f"{OUT}/provenance.json",
        checks=in_results(f"summary/extensions/{check}.tsv" for check in SETTINGS.extensions),
        observations=observations_summary,
        template=TEMPLATES / "reproduction.md",
        figure=f"{OUT}/figures/comparison.png",
    output:
        page=f"{OUT}/reproduction.md",
    log:
        f"{OUT}/logs/reproduction_page.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        rareindep_code=code_hash("reproduction_page"),
    script:
        "../scripts/reproduction_page.py"
