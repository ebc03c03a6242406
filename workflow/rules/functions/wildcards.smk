# What the wildcards may be, and the parameters that the rules look up by them.
#
# A job reruns when one of its parameters changes, so each gets only the settings that it uses.
# Snakemake does not watch a parameter whose function takes `input`. Where such a function ignores
# its `input`, that is why it takes it.
from rareindep.paper.plan import summaries
from rareindep.study.config.entries import SLUG, s_of_draw
from rareindep.study.config.named_tests import named_tests
from rareindep.study.datasets.analyse import GroupTest
from rareindep.study.report.text import as_plain
from rareindep.study.runs.fingerprint import fingerprint, script_hashes

DATASETS = SETTINGS.datasets
SCRIPTS = ROOT / "workflow" / "scripts"

# Each summary of simulations gathers some batches, and a batch is replicated in chunks.
SUMMARIES = summaries(SETTINGS)
BATCHES = {name: batch for summary in SUMMARIES.values() for name, batch in summary.batches.items()}


def one_of(patterns):
    """Build a regular expression for any of these patterns. Without any, it matches nothing."""
    return "|".join(patterns) or "(?!)"


wildcard_constraints:
    dataset=one_of(DATASETS),
    cleaning=SLUG,
    group=SLUG,
    statistic=r"\w+",
    part=r"\d+",


def batch_pattern():
    """Match any batch. Any cell of a study matches, so that a dropped one is found outdated."""
    papers_batches = [name for name in BATCHES if not name.startswith("studies/")]
    cells_of_studies = [f"studies/{name}/[^/]+" for name in SETTINGS.studies]
    return one_of(papers_batches + cells_of_studies)


def table_pattern():
    """Match any table, and also a data set's dropped table, so that it is found outdated."""
    tables_of_datasets = [f"{name}(?:_features|_cleanings)?" for name in DATASETS]
    return one_of(list(CONTENTS.tables) + tables_of_datasets)


def code_hash(script):
    """Hash a script and the library modules that it imports, for the parameter `rareindep_code`."""
    return fingerprint(SCRIPTS / f"{script}.py")


def entry(wildcards):
    """Look up the job's data set under `datasets` in the config."""
    return DATASETS[wildcards.dataset]


def shown_entry(wildcards):
    """Give the data set's settings that its summary, table and figure depend on."""
    return entry(wildcards).shown()


def drivers_entry(wildcards):
    """Give the data set's settings that its drivers depend on."""
    return shown_entry(wildcards)._replace(explain=entry(wildcards).explain)


def screen_entry(wildcards):
    """Give the data set's settings that the figure of its screen depends on."""
    return shown_entry(wildcards)._replace(screen=entry(wildcards).screen)


def named_test(wildcards):
    """Look up the job's test. A built-in one can be asked for though the config does not list it."""
    name = wildcards.statistic
    return entry(wildcards).statistics.get(name) or named_tests([name])[name]


def group_test(wildcards):
    """Give the settings of one test of a group. The number of draws does not concern RIT."""
    s = s_of_draw(wildcards.draw)
    dataset = entry(wildcards)
    return GroupTest(named_test(wildcards), s, dataset.method, dataset.draws if s else 1)


def resampled_cells(wildcards, input):
    """Give the parameters of all cells that draw from the same data set as this job's does."""
    cell = BATCHES[wildcards.batch]
    if not input:
        return []

    cells = SETTINGS.studies[cell.study].cells()
    dataset = cell.parameters["dataset"]
    return [other.parameters for other in cells if other.parameters["dataset"] == dataset]


def constant(value):
    """Wrap a parameter in a function, since Snakemake reads braces in a plain one as wildcards."""
    return lambda wildcards: value


def caption(items, name):
    """Look up a table's or figure's caption for Snakemake's report. `name` may hold wildcards."""

    def plain_caption(wildcards):
        item = items[name.format(**wildcards)]
        return as_plain(item.caption)

    return plain_caption


def screen_caption(wildcards):
    """Word the caption of a screen's table for Snakemake's report."""
    return as_plain(CONTENTS.caption("tables", "screen", entry=entry(wildcards)))


def reported(path, category, label):
    """Mark an output for Snakemake's report, which shows it with the job's parameter `caption`."""
    return report(
        path,
        caption=str(TEMPLATES / "caption.rst"),
        category=category,
        labels={"name": label, "file": Path(path).suffix.removeprefix(".")},
    )
