import math
import os
import sys

from snakemake.exceptions import WorkflowError

from rareindep.pairwise.pool import pair_seconds
from rareindep.statistics import resolve
from rareindep.statistics.energy import EnergyStatistic
from rareindep.study import store
from rareindep.study.captions import Captions
from rareindep.study.data.entries import SLUG, cells, draws, reading
from rareindep.study.fingerprint import PACKAGE, fingerprint
from rareindep.study.jobs import hold_lock
from rareindep.study.settings import SettingsError, load_settings
from rareindep.study.simulation.grid import BATCHES, ORDERS, batch_settings, chunks

try:
    SETTINGS = load_settings(ROOT, config)
except SettingsError as error:
    sys.exit(f"Error: {error}")

OUT = SETTINGS["results"].rstrip("/")
DOWNLOADS = f"{SETTINGS['resources'].rstrip('/')}/downloads"
DATASETS, SIMULATIONS = SETTINGS["datasets"], SETTINGS["simulations"]
WANTED = [name for name, own in DATASETS.items() if SETTINGS["paper"] or not own["paper"]]
TEMPLATES = ROOT / "workflow" / "templates"
ENVIRONMENT = str(ROOT / "envs" / "rareindep.yaml")
CAPTIONS = Captions(TEMPLATES, SETTINGS)
SUMMARIES = {"simulations": BATCHES, "introduction": ["introduction"]}
SIMULATION_FIGURES = {
    "rare_events": "introduction",
    "classical": "simulations",
    "subsampling": "simulations",
    "timing": "timing",
}

# The conda environment's post-deploy script links this copy of the library into it.
os.environ.update(RAREINDEP_PACKAGE=str(PACKAGE))


wildcard_constraints:
    dataset="|".join(DATASETS) or "(?!)",
    check="|".join(SETTINGS["extensions"]) or "(?!)",
    cleaning=SLUG,
    group=SLUG,
    statistic=r"\w+",
    part=r"\d+",


onstart:
    hold_lock(OUT)


onsuccess:
    report_failed_downloads()


onerror:
    report_failed_downloads()


def code(script):
    """A rule's `params.code`, which changes with any library module that its script imports."""
    return fingerprint(ROOT / "workflow" / "scripts" / f"{script}.py")


def entry(wildcards):
    return DATASETS[wildcards.dataset]


def setting(key):
    return lambda wildcards: entry(wildcards)[key]


def constant(value):
    """Snakemake would read braces in a plain value as wildcards, but not in a function's."""
    return lambda wildcards: value


def caption(kind, name=None):
    def text(wildcards):
        own = name or wildcards.get("name") or wildcards.check
        return CAPTIONS.of(kind, own, DATASETS.get(wildcards.get("dataset")))

    return text


def reported(path, category, label):
    return report(
        path,
        caption=str(TEMPLATES / "caption.rst"),
        category=category,
        labels={"name": label, "file": Path(path).suffix[1:]},
    )


def own_file(name):
    """The user's file. Downloads go elsewhere, since Snakemake deletes a rule's output to redo it."""
    return Path(DATASETS[name]["file"]).expanduser()


def raw_file(wildcards):
    own, name = entry(wildcards), wildcards.dataset
    if own["stand_in"]:
        return f"{OUT}/stand_ins/{name}.data"
    if own_file(name).exists():
        return str(own_file(name))
    if not own["sources"]:
        raise WorkflowError(
            f"Config key datasets.{own['name']}.file: {own['file']} does not exist."
        )
    return f"{DOWNLOADS}/{name}/data"


def download_request(wildcards, input):
    """Snakemake does not watch a parameter that takes `input`, so a new timeout fetches nothing."""
    own = entry(wildcards)
    checked = reading(own | {"groups": {}, "cleanings": {}})
    return {
        "sources": own["sources"],
        "file": own["file"],
        "reading": checked,
        "options": SETTINGS["download"],
    }


def is_available(name):
    if DATASETS[name]["stand_in"] or own_file(name).exists() or not DATASETS[name]["sources"]:
        return True
    return not store.read_json(checkpoints.try_download.get(dataset=name).output[0])["error"]


def report_failed_downloads():
    """Repeat the reasons at the end, and forget them so that the next run tries again."""
    for name in DATASETS:
        attempt = Path(f"{DOWNLOADS}/{name}/attempt.json")
        if attempt.exists() and (error := store.read_json(attempt)["error"]):
            print(f"\nThe data set {name} is unavailable. {error}", file=sys.stderr)
            attempt.unlink()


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


def scaled(base, per_input_mb=0):
    """A resource that grows with the input's size, and doubles on each retry."""

    def amount(wildcards, input, attempt):
        size = input.size_mb if per_input_mb else 0
        return math.ceil((base + per_input_mb * size) * 2 ** (attempt - 1))

    return amount


def parsing(base, per_mb):
    """As `scaled`, for a raw file, which grows about sixfold if it is compressed."""

    def amount(wildcards, input, attempt):
        with open(input[0], "rb") as file:
            is_text = all(byte in b"\t\n\r" or byte >= 32 for byte in file.read(4096))
        return scaled(base, per_mb * (1 if is_text else 6))(wildcards, input, attempt)

    return amount


def pair_minutes(wildcards, input, threads, attempt):
    """Four times the estimate for the rows that this job pairs, and ten minutes."""
    n, p = store.read_array(input.group).shape
    share = 1 / int(wildcards.get("parts", 1))
    if s := draws(entry(wildcards)).get(wildcards.get("draw")):
        n = min(n, (1 + s) * store.read_json(input.steps)[-1]["cases"])
    elif input.get("parts") or resolve(wildcards.statistic).single_feature:
        share = 0
    seconds = share * n**2 / 2 * pair_seconds(p, True) / threads
    return math.ceil((10 + 4 * seconds / 60) * 2 ** (attempt - 1))


def chunk_minutes(wildcards, attempt):
    own = batch_settings(SIMULATIONS, wildcards.batch)
    rows, p = largest_sample(own)
    seconds = 1e-5 * rows + (10 * rows**2 * pair_seconds(p, True) if p > 1 else 0)
    return math.ceil((10 + SIMULATIONS["chunk"] * seconds / 60) * 2 ** (attempt - 1))


def chunk_memory(wildcards, attempt):
    rows, p = largest_sample(batch_settings(SIMULATIONS, wildcards.batch))
    return math.ceil((800 + 16 * 8e-6 * rows * (p + 4)) * 2 ** (attempt - 1))


def largest_sample(batch):
    if "sizes" not in batch:
        return max(batch["n"]), 1
    return max(n for n, _ in batch["sizes"]), batch["design"]["features"]


def chunk_files(batches):
    return [
        f"{OUT}/replications/{b}/{chunk}.parquet" for b in batches for chunk in chunks(SIMULATIONS)
    ]
