# Which files the targets and the gathering rules ask for.
import shutil

from rareindep.statistics.energy import EnergyStatistic
from rareindep.study.manuscript.comparison import Compared


def figure_files(*names):
    return [f"{OUT}/figures/{name}.{suffix}" for name in names for suffix in ("pdf", "png")]


def dataset_tables(name):
    if not DATASETS[name].statistics:
        return []
    return [name, f"{name}_features"] if DATASETS[name].is_described else [name]


def dataset_files(name):
    files = []
    if tables := [f"{OUT}/tables/{table}.tex" for table in dataset_tables(name)]:
        files += [f"{OUT}/summary/{name}.tsv", *tables, *figure_files(name)]
    if DATASETS[name].screen:
        files += [f"{OUT}/screens/{name}.tsv", *figure_files(f"screens/{name}")]
    return files


def paper_targets():
    summaries = [f"{OUT}/summary/{name}.tsv" for name in (*SUMMARIES, "timing")]
    tables = [f"{OUT}/tables/{name}.tex" for name in ("complexity", "classical", *ORDERS)]
    checks = [f"extensions/{check}" for check in SETTINGS.extensions]
    return {
        "simulations": [*summaries, *tables, *figure_files(*SIMULATION_FIGURES)],
        "extensions": [f"{OUT}/summary/{check}.tsv" for check in checks] + figure_files(*checks),
        "comparison": [f"{OUT}/summary/comparison.tsv", *figure_files("comparison")],
    }


def named_targets():
    targets = {
        name: dataset_files(name)
        for name in ("credit", "credit_adjusted", "p53")
        if name in DATASETS
    }
    targets["datasets"] = [file for name in SETTINGS.wanted for file in dataset_files(name)]
    return paper_targets() | targets


def result_files(datasets):
    files = [file for name in datasets for file in dataset_files(name)]
    if SETTINGS.paper:
        files += [file for target in paper_targets().values() for file in target]
    return files


def available_results(wildcards):
    return result_files(filter(is_available, SETTINGS.wanted))


def default_targets():
    """A PDF or page that an earlier run was asked for is kept up to date as well."""
    on_request = ["results.pdf"] if shutil.which("pdflatex") else []
    on_request += ["reproduction.md"] if SETTINGS.paper else []
    kept = [
        f"{OUT}/{name}"
        for name in on_request
        if Path(OUT, name).exists() or Path(OUT, "outdated", name).exists()
    ]
    return [*result_files(SETTINGS.wanted), f"{OUT}/provenance.json", *kept]


def test_files(wildcards):
    folder = f"{OUT}/tests/{wildcards.dataset}"
    return [f"{folder}/{'/'.join(cell)}.json" for cell in entry(wildcards).cells()]


def part_files(wildcards):
    parts = entry(wildcards).split
    if parts == 1 or wildcards.draw != "rit":
        return []
    if not isinstance(resolve(wildcards.statistic), EnergyStatistic):
        return []
    return [
        rules.pair_sums.output[0].format(part=k, parts=parts, **wildcards) for k in range(parts)
    ]


def unscaled_file(wildcards):
    """The parsed values, for a statistic that must not see its feature standardised."""
    if not resolve(wildcards.statistic).skips_scaling(entry(wildcards).standardize):
        return []
    return rules.parse.output.values.format(**wildcards)


def chunk_files(batches):
    return [
        f"{OUT}/replications/{b}/{chunk}.parquet" for b in batches for chunk in SIMULATIONS.chunks()
    ]


def records(wildcards):
    """The file with each wanted data set's hash, or None where its download failed."""

    def record(name):
        if DATASETS[name].statistics:
            return f"{OUT}/data/{name}/record.json"
        return f"{OUT}/screens/{name}.json"

    return {name: record(name) if is_available(name) else None for name in SETTINGS.wanted}


def compared(wildcards):
    return {
        name: Compared(
            dataset.shown(), f"{OUT}/summary/{name}.tsv", f"{OUT}/data/{name}/record.json"
        )
        for name, dataset in DATASETS.items()
        if dataset.is_printed and is_available(name)
    }


def document_items(wildcards):
    """The paper's tables and figure come first, so that they keep their numbers."""

    def table(name):
        if name in DATASETS and not is_available(name):
            text = f"{DATASETS[name].title}: the data set is unavailable, so nothing was run."
            return {"kind": "missing", "caption": text}
        return {"kind": "table", "path": f"{OUT}/tables/{name}.tex"}

    def figure(file, *source):
        return {
            "kind": "figure",
            "path": f"{OUT}/figures/{file}.pdf",
            "caption": CAPTIONS.of(*source),
        }

    papers = [name for name in SETTINGS.wanted if DATASETS[name].is_printed]
    tables = []
    if SETTINGS.paper:
        tables = ["complexity", "classical", "first_order", *papers, "second_order"]
    tables += [f"{name}_features" for name in papers if DATASETS[name].is_described]
    tables += [t for name in SETTINGS.wanted if name not in papers for t in dataset_tables(name)]
    figures = []
    for name in filter(is_available, SETTINGS.wanted):
        if DATASETS[name].statistics:
            figures.append(figure(name, "figures", "dataset", DATASETS[name]))
        if DATASETS[name].screen:
            figures.append(figure(f"screens/{name}", "figures", "screen", DATASETS[name]))
    if SETTINGS.paper:
        figures[:0] = [figure(name, "figures", name) for name in SIMULATION_FIGURES]
        figures.append(figure("comparison", "figures", "comparison"))
        figures += [figure(f"extensions/{c}", "extensions", c) for c in SETTINGS.extensions]
    return [*map(table, tables), *figures]
