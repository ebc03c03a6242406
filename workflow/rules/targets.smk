# Which files the targets and the gathering rules ask for.
from rareindep.statistics.energy import EnergyStatistic


def dataset_files(name):
    files = [f"{OUT}/summary/{name}.tsv", f"{OUT}/tables/{name}.tex"]
    files += [f"{OUT}/figures/{name}.{suffix}" for suffix in ("pdf", "png")]
    return files + [f"{OUT}/tables/{name}_features.tex"] * is_described(name)


def is_described(name):
    return any(group["description"] for group in DATASETS[name]["groups"].values())


def named_targets():
    figures = [f"{OUT}/figures/{name}.png" for name in SIMULATION_FIGURES]
    tables = [f"{OUT}/tables/{name}.tex" for name in ("complexity", "classical", *ORDERS)]
    return {
        "simulations": [f"{OUT}/summary/simulations.tsv", *tables, *figures],
        "extensions": [f"{OUT}/figures/extensions/{check}.png" for check in SETTINGS["extensions"]],
        "datasets": [file for name in WANTED for file in dataset_files(name)],
        "comparison": [f"{OUT}/figures/comparison.png"],
    } | {name: dataset_files(name) for name in ("credit", "p53") if name in DATASETS}


def default_targets():
    parts = ["datasets"] + ["simulations", "extensions", "comparison"] * SETTINGS["paper"]
    return [file for part in parts for file in named_targets()[part]] + [f"{OUT}/provenance.json"]


def test_files(wildcards):
    folder = f"{OUT}/tests/{wildcards.dataset}"
    return [f"{folder}/{'/'.join(cell)}.json" for cell in cells(entry(wildcards))]


def part_files(wildcards):
    parts = entry(wildcards)["split"]
    if parts == 1 or wildcards.draw != "rit":
        return []
    if not isinstance(resolve(wildcards.statistic), EnergyStatistic):
        return []
    return [
        rules.pair_sums.output[0].format(part=k, parts=parts, **wildcards) for k in range(parts)
    ]


def chunk_files(batches):
    return [
        f"{OUT}/replications/{b}/{chunk}.parquet" for b in batches for chunk in chunks(SIMULATIONS)
    ]


def records(wildcards):
    """Each wanted data set's parsing record, or None where its download failed."""
    return {
        name: f"{OUT}/data/{name}/record.json" if is_available(name) else None for name in WANTED
    }


def compared(wildcards):
    return {
        name: {
            "entry": own,
            "summary": f"{OUT}/summary/{name}.tsv",
            "record": f"{OUT}/data/{name}/record.json",
        }
        for name, own in DATASETS.items()
        if own["paper"] and is_available(name)
    }


def document_items(wildcards):
    """The paper's tables and figure come first, so that they keep their numbers."""

    def table(name):
        if name in DATASETS and not is_available(name):
            text = f"{DATASETS[name]['title']}: the data set is unavailable, so nothing was run."
            return {"kind": "missing", "caption": text}
        return {"kind": "table", "path": f"{OUT}/tables/{name}.tex"}

    def figure(file, *source):
        return {
            "kind": "figure",
            "path": f"{OUT}/figures/{file}.pdf",
            "caption": CAPTIONS.of(*source),
        }

    papers = [name for name in WANTED if DATASETS[name]["paper"]]
    tables = ["complexity", "classical", "first_order", *papers, "second_order"] * SETTINGS["paper"]
    tables += [f"{name}_features" for name in papers if is_described(name)]
    for name in WANTED:
        if name not in papers:
            tables += [name] + [f"{name}_features"] * is_described(name)
    figures = [figure(n, "figures", "dataset", DATASETS[n]) for n in WANTED if is_available(n)]
    if SETTINGS["paper"]:
        figures[:0] = [figure(name, "figures", name) for name in SIMULATION_FIGURES]
        figures.append(figure("comparison", "figures", "comparison"))
        figures += [figure(f"extensions/{c}", "extensions", c) for c in SETTINGS["extensions"]]
    return [*map(table, tables), *figures]
