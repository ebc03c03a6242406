"""The project's speed and memory targets, each measured within one run."""

import csv
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from measure import Contest, whole_command

ROOT = Path(__file__).resolve().parents[1]
MEDIUM, LONG, WIDE = (10_000, 50, 100), (100_000, 4, 7_000), (16_592, 4_826, 143)
_HISTORY = (
    "NumberOfTime30-59DaysPastDueNotWorse,NumberOfTime60-89DaysPastDueNotWorse,"
    "NumberOfTimes90DaysLate"
)
_WRITE_LONG_CSV = """
import sys, numpy as np, pyarrow as pa, pyarrow.csv as csv
rng, n = np.random.default_rng(0), 200_000
with open(sys.argv[1], "wb") as file:
    for k in range(100):
        columns = {f"x{j}": rng.normal(size=n).round(4) for j in range(10)}
        table = pa.table(columns | {"y": (rng.permutation(n) < 20).astype(int)})
        csv.write_csv(table, file, csv.WriteOptions(include_header=k == 0))
"""
_SCREEN_SPARSE = """
import numpy as np, rareindep as ri
from scipy import sparse
rng, n, p, filled = np.random.default_rng(0), 100_000, 20_000, 400
columns, counts = np.empty((n, filled), np.int32), np.empty((n, filled), np.float32)
for row in range(n):
    columns[row], counts[row] = np.sort(rng.choice(p, filled, False)), rng.geometric(0.6, filled)
starts = np.arange(n + 1, dtype=np.int32) * filled
x = sparse.csr_array((counts.ravel(), columns.ravel(), starts), (n, p))
assert ri.screen(x, np.arange(n) < 100, rng=0).pvalue.notna().sum() == p
"""
_SPARSE_MB = 100_000 * 400 * 8 / 2**20  # a float32 and an int32 for each filled cell


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> list[str]:
        if self.at_least is not None:
            wanted, met = f"at least {self.at_least:g}", self.measured >= self.at_least
        elif self.at_most is not None:
            wanted, met = f"at most {self.at_most:.4g}", self.measured <= self.at_most
        else:
            wanted, met = "", None
        shown = f"{self.measured:,.0f}" if self.measured >= 100 else f"{self.measured:.3g}"
        return [self.what, shown, wanted, {True: "yes", False: "**no**", None: ""}[met]]


def _name(shape: tuple[int, int, int]) -> str:
    return f"n = {shape[0]:,}, p = {shape[1]:,}"


def engine(contest: Contest) -> Iterator[Target]:
    def ratio(slower: str, faster: str, shape: tuple[int, int, int]) -> float:
        return contest.run(slower, *shape).seconds / contest.run(faster, *shape).seconds

    yield Target(f"{_name(MEDIUM)}: times faster than hyppo", ratio("hyppo", "dcov", MEDIUM), 150)
    yield Target(f"{_name(MEDIUM)}: peak MB", contest.run("dcov", *MEDIUM).peak_mb, at_most=400)
    for shape in (MEDIUM, LONG):
        yield Target(f"{_name(shape)}: times faster than `cdist`", ratio("cdist", "dcov", shape), 6)
    yield Target(
        f"{_name(LONG)}: ipcov's time over dcov's", ratio("ipcov", "dcov", LONG), at_most=3
    )
    share = ratio("matrix_product", "dcov", WIDE)
    yield Target(f"{_name(WIDE)}: share of the matrix product's rate", share, 0.8)
    for shape in (MEDIUM, LONG, WIDE):
        yield Target(
            f"{_name(shape)}: two threads over one", ratio("dcov, 1 thread", "dcov", shape), 1.7
        )
    cores = max(contest.run("dcov, 1 thread", *shape).cores for shape in (MEDIUM, LONG, WIDE))
    yield Target("`threads=1`: cores kept busy", cores, at_most=1.05)
    line = 10_000_000, 1, 1_000
    for name in ("dcov", "kendall"):
        limit = 3 * contest.run("sort", *line).seconds + 1
        what = f"{name}, 10 million rows: seconds (3 sorts + 1 s)"
        yield Target(what, contest.run(name, *line).seconds, at_most=limit)
    for n in (100_000, 1_000_000, 10_000_000):
        beyond = (
            contest.run("dcov, BIT", n, 4, 1000).seconds - contest.run("scan", n, 4, 1000).seconds
        )
        yield Target(f"BIT, 1,000 cases, n = {n:,}: ms beyond one scan", 1000 * beyond)
    for name, data in (("screen", "lognormal"), ("screen, counts", "sparse count")):
        run = contest.run(name, 16_592, 5_408, 143)
        yield Target(
            f"Screening 5,408 {data} columns of 16,592 rows: seconds", run.seconds, at_most=10
        )
        yield Target("Its Bonferroni discoveries, all columns being null", run.value)


def commands(credit: Path | None) -> Iterator[Target]:
    def seconds(*arguments: object) -> float:
        return whole_command(arguments, repeats=5).seconds

    yield Target(
        "`from rareindep import rit`: seconds",
        seconds("-c", "from rareindep import rit"),
        at_most=1,
    )
    yield Target("`rareindep --help`: seconds", seconds("-m", "rareindep", "--help"), at_most=1)
    with tempfile.TemporaryDirectory(dir=ROOT / "results") as folder:
        first = [
            "-c",
            "import rareindep as r; r.rit([(k, k * k) for k in range(99)], [1] * 9 + [0] * 90)",
        ]
        cold = whole_command(first, env={"NUMBA_CACHE_DIR": folder})
        yield Target("First test, with nothing compiled: seconds", cold.seconds, at_most=10)
        whole_command(["-c", _WRITE_LONG_CSV, long := Path(folder) / "long.csv"])
        streamed = whole_command(["-m", "rareindep", "test", long, "--label", "y", "-s", 5])
        yield Target(
            "`rareindep test -s 5`, CSV of 20 million rows: peak MB", streamed.peak_mb, at_most=500
        )
        yield Target("The same: seconds", streamed.seconds)
    if credit:
        test = [
            "-m",
            "rareindep",
            "test",
            credit,
            "--label",
            "SeriousDlqin2yrs",
            "--columns",
            _HISTORY,
        ]
        yield Target("`rareindep test`, credit history columns: seconds", seconds(*test), at_most=3)


def sparse_matrix() -> Iterator[Target]:
    run = whole_command(["-c", _SCREEN_SPARSE])
    what = f"Screening synthetic counts, 100,000 by 20,000, 2% filled ({_SPARSE_MB:.0f} MB)"
    yield Target(f"{what}: peak MB", run.peak_mb, at_most=3 * _SPARSE_MB + 500)
    yield Target("The same, with making them: seconds", run.seconds)


def real_data(credit: Path | None) -> Iterator[Target]:
    """The workflow on the real credit file, and on a synthetic p53 of the real size."""
    with tempfile.TemporaryDirectory(dir=ROOT / "results") as name:
        (config := Path(name) / "config.yaml").write_text(
            "results: out\ndatasets:\n  p53: {stand_in: {format: p53, rows: 16772, cases: 143}}\n"
            f"  credit: {{file: '{credit}', sources: []}}\n"
        )
        snakemake = ["-m", "snakemake", "--directory", name, "--configfile", config]
        snakemake += ["--snakefile", ROOT / "Snakefile", "--cores", "all"]
        whole_command([*snakemake, "out/stand_ins/p53.data"])
        p53 = whole_command([*snakemake, "p53"])
        yield Target(
            "`snakemake p53`, full-size synthetic stand-in: seconds", p53.seconds, at_most=300
        )
        yield Target("Its largest job: peak MB", p53.peak_mb, at_most=3000)
        if not credit:
            return
        yield Target(
            "`snakemake credit`: seconds",
            whole_command([*snakemake, "credit"]).seconds,
            at_most=180,
        )
        total = 0.0
        for dataset, cleaning in (("p53", "complete"), ("credit", "trimmed")):
            lines = (Path(name) / f"out/summary/{dataset}.tsv").read_text().splitlines()
            rows = csv.DictReader(lines, delimiter="\t")
            total += sum(float(row["seconds"]) for row in rows if row["cleaning"] == cleaning)
        yield Target("The 34 cells of tables 4 (synthetic) and 5: seconds", total, at_most=90)
