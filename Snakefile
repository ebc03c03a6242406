# The workflow of rareindep. docs/2-workflow/rules.md has its graph, and how to add to it.
from pathlib import Path

from snakemake.utils import min_version

from rareindep.workflow import check_workflow_runs_here

min_version("9.27")
check_workflow_runs_here()

ROOT = Path(str(workflow.current_basedir)).resolve()


report: "workflow/templates/report.rst"


# The settings, and the functions that the rules call.
include: "workflow/rules/common.smk"
include: "workflow/rules/functions/wildcards.smk"
include: "workflow/rules/functions/raw_files.smk"
include: "workflow/rules/functions/targets.smk"
include: "workflow/rules/functions/resources.smk"
# The six steps from a data set's address to the summary of its tests.
include: "workflow/rules/download.smk"
include: "workflow/rules/parse.smk"
include: "workflow/rules/clean.smk"
include: "workflow/rules/standardise.smk"
include: "workflow/rules/test.smk"
include: "workflow/rules/gather.smk"
# The other analyses.
include: "workflow/rules/drivers.smk"
include: "workflow/rules/screens.smk"
include: "workflow/rules/simulations.smk"
# The tables, the comparison with the paper, the page and the PDF.
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        default_targets(),


# Targets: simulations, extensions, studies, observations, datasets, credit, p53 and others.
for target, files in named_targets().items():

    rule:
        name:
            target
        input:
            files,
