# Which files the targets and the jobs ask for.
#
# A section is a part of the results with its tables and figures, such as one data set.
import math
import shutil

from rareindep.paper.comparison import Compared
from rareindep.statistics.energy import EnergyStatistic
from rareindep.study.config.studies import RESAMPLE, resampled_group
from rareindep.study.report.contents import PlannedTable


def in_results(names):
    return [f"{OUT}/{name}" for name in names]


# The targets


def default_targets():
    """List the files that a run makes when it is given no target."""
    results = [name for section in wanted_sections() for name in section.files]
    files = in_results(results) + list(rules.overview.output)

    # These are made only on request, but are kept up to date once an earlier run has made them.
    on_request = []
    if shutil.which("pdflatex"):
        on_request.append("results.pdf")
    if SETTINGS.paper:
        on_request.append("reproduction.md")

    for name in on_request:
        if Path(OUT, name).exists() or Path(OUT, "outdated", name).exists():
            files.append(f"{OUT}/{name}")
    return files


def named_targets():
    """Give the files of each target that makes a part of the results, by the target's name."""
    targets = {kind: section_files(kind) for kind in ("simulations", "extensions", "comparison")}

    for name in ("credit", "credit_adjusted", "p53"):
        if name in DATASETS:
            targets[name] = section_files("dataset", name)

    targets["datasets"] = []
    for name in SETTINGS.wanted:
        targets["datasets"] += section_files("dataset", name)

    targets["provenance"] = in_results(["provenance.json"])
    if "observations" in SETTINGS.studies:
        targets["observations"] = section_files("studies", "studies/observations")
    if SETTINGS.studies:
        targets["studies"] = []
        for name in SETTINGS.wanted_studies:
            targets["studies"] += section_files("studies", f"studies/{name}")
    return dict(sorted(targets.items()))


def section_files(kind, name=None):
    """List the files of all sections of one kind, or only of the one with this name."""
    files = []
    for section in CONTENTS.sections:
        if section.kind == kind and name in (None, section.name):
            files += in_results(section.files)
    return files


def wanted_sections():
    """List the sections that the default target makes."""
    return [section for section in CONTENTS.sections if section.is_wanted]


def is_unavailable(section):
    """Tell whether a section needs a data set whose download has failed."""
    return not all(is_available(name) for name in section.datasets)


# The inputs of a data set's jobs


def part_files(wildcards):
    """List the parts of a test's sums over pairs. Only a split RIT of dcov or ipcov has any."""
    dataset = entry(wildcards)
    is_split_rit = dataset.split != 1 and wildcards.draw == "rit"
    test = named_test(wildcards)
    if not is_split_rit or test.is_competitor or not isinstance(test.statistic(), EnergyStatistic):
        return []

    pattern = rules.pair_sums.output.sums
    return [
        pattern.format(part=part, parts=dataset.split, **wildcards) for part in range(dataset.split)
    ]


def unscaled_file(wildcards):
    """Give the parsed values, if the test's statistic must not see its feature standardised."""
    scaling = entry(wildcards).standardize
    statistic = named_test(wildcards).statistic()
    if not scaling or statistic is None or statistic.needs_scaling(scaling):
        return []
    return rules.parse.output.values.format(**wildcards)


def test_files(wildcards):
    """List the results of all tests of a data set, in the order of its summary's rows."""
    return [
        f"{OUT}/tests/{wildcards.dataset}/{cleaning}/{group}/{statistic}/{draw}.json"
        for cleaning, group, statistic, draw in entry(wildcards).cells()
    ]


def for_shown_cleaning(pattern):
    """Make an input function that fills in the cleaning which the data set's table shows."""

    def file(wildcards):
        return pattern.format(dataset=wildcards.dataset, cleaning=entry(wildcards).show)

    return file


def resampled_files(wildcards):
    """List the files of the group that a study's cell draws from. Other batches have no input."""
    batch = BATCHES[wildcards.batch]
    if getattr(batch, "generator", None) != RESAMPLE:
        return []

    dataset, group = resampled_group(batch.parameters)
    names = {"dataset": dataset, "cleaning": DATASETS[dataset].show, "group": group}
    files = [rules.feature_group.output.group, rules.clean.output.rows, rules.parse.output.record]
    return [file.format(**names) for file in files]


def block_files(wildcards):
    """List the results of all blocks of a screen."""
    parts = range(entry(wildcards).screen.blocks)
    return expand(rules.screen_block.output, dataset=wildcards.dataset, part=parts)


# The inputs of the jobs that cover all results. They leave out a data set that is unavailable.


def available_results(wildcards):
    """List the default target's results that can be made."""
    files = []
    for section in wanted_sections():
        if not is_unavailable(section):
            files += in_results(section.files)
    return files


def record_files(wildcards):
    """List the file that holds each wanted data set's hash, unless its download has failed."""
    files = []
    for name in filter(is_available, SETTINGS.wanted):
        if DATASETS[name].statistics:
            files.append(f"{OUT}/data/{name}/record.json")
        else:  # It is only screened, and so is never parsed whole.
            files.append(f"{OUT}/screens/{name}.json")
    return files


def listed_user_files(wildcards):
    """List the user's own files for --archive and the like. Otherwise only their hashes count."""
    return list(SETTINGS.user_files) if RUN.snakemake.lists_inputs else []


def compared_datasets():
    """Give the settings and the results of each data set whose table the paper prints."""
    compared = {}
    for name, dataset in DATASETS.items():
        if dataset.is_printed and is_available(name):
            summary = f"{OUT}/summary/{name}.tsv"
            record = f"{OUT}/data/{name}/record.json"
            compared[name] = Compared(dataset.shown(), summary, record)
    return compared


def compared_files(wildcards):
    files = []
    for dataset in compared_datasets().values():
        files += [dataset.summary, dataset.record]
    return files


def observations_summary(wildcards):
    """List the summary of the study `observations`, if this run can make it."""
    summary = f"{OUT}/summary/studies/observations.tsv"
    return [file for file in available_results(wildcards) if file == summary]


def document_items():
    """List what the PDF holds, in order: the tables, and then the figures."""
    tables = []
    figures = []
    for section in wanted_sections():
        for item in section.items:
            if isinstance(item, PlannedTable):
                tables.append((item.number or math.inf, document_table(section, item)))
            elif not is_unavailable(section):
                path = f"{OUT}/{item.files[0]}"
                figures.append({"kind": "figure", "path": path, "caption": item.caption})

    # The paper's tables come first, so that they keep their numbers.
    tables.sort(key=lambda numbered: numbered[0])
    return [table for number, table in tables] + figures


def document_table(section, table):
    """Give the PDF's item for a table, or a notice in its place if its data are unavailable."""
    if table.sources and is_unavailable(section):
        notice = f"{section.title}: the data set is unavailable, so nothing was run."
        return {"kind": "missing", "caption": notice}
    return {"kind": "table", "path": f"{OUT}/{table.files[0]}"}


def document_files(wildcards):
    return [item["path"] for item in document_items() if "path" in item]
