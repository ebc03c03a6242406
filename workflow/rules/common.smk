import os
import sys

from snakemake.exceptions import WorkflowError

from rareindep.statistics import resolve
from rareindep.study import store
from rareindep.study.captions import Captions
from rareindep.study.data.entries import SLUG, cells, draws, reading
from rareindep.study.fingerprint import PACKAGE, fingerprint
from rareindep.study.jobs import hold_lock, make_python_callable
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
make_python_callable()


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
