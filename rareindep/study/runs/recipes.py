"""What each file of a results folder is made from: its data, its settings and its code.

Snakemake checks the files that a run asks for. These recipes cover the others as well, and need
no record in .snakemake/.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from rareindep.study.data.entries import Dataset
from rareindep.study.manuscript.contents import OVERVIEW
from rareindep.study.runs.fingerprint import fingerprint
from rareindep.study.settings import Settings
from rareindep.study.simulation.grid import BATCHES, ORDERS

Recipes = dict[str, str]  # a hash for each file or folder, by its path under the results folder

SUMMARIES = {"simulations": BATCHES, "introduction": ["introduction"]}
SIMULATION_FIGURES = {
    "rare_events": "introduction",
    "classical": "simulations",
    "subsampling": "simulations",
    "timing": "timing",
}
# The part whose files describe other results.
ACCOUNTS = "accounts"


def all_recipes(
    root: Path, settings: Settings, contents: Mapping[str, str | None]
) -> dict[str, Recipes]:
    """The recipes of each part. `contents` has each data set's hash, or None if it has no file."""
    cook = _Cook(root / "workflow", settings)
    parts = {"simulations": cook.simulations()}
    parts |= {f"extensions/{check}": cook.extension(check) for check in settings.extensions}
    parts |= {
        f"datasets/{name}": cook.dataset(name, entry, contents[name])
        for name, entry in settings.datasets.items()
    }
    return parts | {ACCOUNTS: cook.accounts(parts)}


def digest(*ingredients: object) -> str:
    return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:16]


class _Cook:
    def __init__(self, workflow: Path, settings: Settings) -> None:
        self._workflow, self._settings = workflow, settings

    def _made(self, script: str, *ingredients: object) -> str:
        return digest(fingerprint(self._workflow / "scripts" / f"{script}.py"), *ingredients)

    def _files(self, pattern: str) -> list[bytes]:
        return [path.read_bytes() for path in sorted(self._workflow.glob(pattern))]

    def _written(self, script: str, *ingredients: object) -> str:
        return self._made(script, self._files("templates/*.*"), *ingredients)

    def _table(self, name: str, *ingredients: object) -> Recipes:
        recipe = self._written("table", self._settings.tables.get(name), *ingredients)
        return dict.fromkeys([f"tables/{name}.tex", f"tables/bare/{name}.tex"], recipe)

    def _figure(self, name: str, script: str, *ingredients: object) -> Recipes:
        files = (f"figures/{name}.{suffix}" for suffix in ("pdf", "png"))
        return dict.fromkeys(files, self._made(script, *ingredients))

    def dataset(self, name: str, entry: Dataset, content: str | None) -> Recipes:
        seed, made = self._settings.seed, Recipes()
        if entry.stand_in:
            content = self._made("stand_in", entry.stand_in, entry.members, seed)
            made |= {} if entry.like else {f"stand_ins/{name}.data": content}
        parsed = self._made("parse", content, entry.reading())
        for file in ("values.npy", "labels.npz", "record.json"):
            made[f"data/{name}/{file}"] = parsed
        for key, cleaning in entry.cleanings.items():
            rows = self._made("clean", parsed, cleaning.filters)
            made[f"data/{name}/{key}"] = groups = self._made(
                "feature_group", rows, entry.standardize
            )
            made[f"parts/{name}/{key}"] = sums = self._made("pair_sums", groups)
            made[f"tests/{name}/{key}"] = self._made("run_test", sums, seed)
        made[f"summary/{name}.tsv"] = summary = self._made("dataset_summary", made, entry.shown())
        made |= self._table(name, summary) | self._table(f"{name}_features", entry.shown())
        made |= self._figure(name, "dataset_figure", summary)
        return made | (self._screen(name, entry, content) if entry.screen else {})

    def _screen(self, name: str, entry: Dataset, content: str | None) -> Recipes:
        assert entry.screen is not None
        blocks = self._made("screen_block", content, entry.screen_job(), self._settings.seed)
        table = self._made("screen", blocks, entry.screen.adjust)
        made = {f"screens/{name}.{suffix}": table for suffix in ("tsv", "parquet", "json")}
        made[f"screens/{name}"] = blocks
        shown = table, entry.shown(), entry.screen
        return made | self._figure(f"screens/{name}", "screen_figure", *shown)

    def simulations(self) -> Recipes:
        seed, timing, simulations = (
            self._settings.seed,
            self._settings.timing,
            self._settings.simulations,
        )
        made = {"summary/timing.tsv": self._made("timing", timing, timing.timed(simulations), seed)}
        for name, batches in SUMMARIES.items():
            runs = {
                f"replications/{b}": self._made("replicate", simulations.batch(b), seed)
                for b in batches
            }
            made |= runs
            made[f"summary/{name}.tsv"] = self._made(
                "rates", runs, simulations.chunks(), simulations.alpha
            )
        made |= self._table("complexity")
        for name in ("classical", *ORDERS):
            made |= self._table(name, made["summary/simulations.tsv"])
        for name, summary in SIMULATION_FIGURES.items():
            made |= self._figure(name, "simulation_figure", made[f"summary/{summary}.tsv"])
        return made

    def extension(self, check: str) -> Recipes:
        options = self._settings.extensions[check]
        runs = self._made("extension", options._replace(statistics=[]), self._settings.of_checks)
        summary = self._made("extension_summary", runs, options.statistics)
        made = {f"extensions/{check}": runs, f"summary/extensions/{check}.tsv": summary}
        return made | self._figure(f"extensions/{check}", "extension_figure", summary)

    def accounts(self, parts: Mapping[str, Recipes]) -> Recipes:
        settings = self._settings
        compared = [parts["simulations"]["summary/simulations.tsv"]] + [
            parts[f"datasets/{name}"][f"summary/{name}.tsv"]
            for name, entry in settings.datasets.items()
            if entry.is_printed
        ]
        published = self._files("published/*")
        comparison = self._made("compare", compared, settings.comparison, published)
        made = {"summary/comparison.tsv": comparison}
        made |= self._figure("comparison", "comparison_figure", comparison)
        wanted = [parts[f"datasets/{name}"] for name in settings.wanted]
        shown = digest(parts, made) if settings.paper else digest(wanted)
        provenance = self._made("provenance", shown, settings.record)
        made |= dict.fromkeys(OVERVIEW, self._written("overview", parts, provenance, published))
        return made | {
            "provenance.json": provenance,
            "results.pdf": self._written("pdf", shown, settings.seed),
            "reproduction.md": self._written("reproduction_page", provenance, parts, made),
        }
