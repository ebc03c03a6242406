"""What the engine, the commands and the workflow cost in time and memory."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Contest, Outcome, whole_command

ROOT = Path(__file__).resolve().parents[1]
MEDIUM, LONG, WIDE = (10_000, 50, 100), (100_000, 4, 7_000), (12_000, 4_826, 143)
LINE = (10_000_000, 1, 1_000)
_FIRST_CALLS = {
    "test": "import rareindep as r; r.rit([(k, k * k) for k in range(99)], [1] * 9 + [0] * 90)",
    "screen": "import rareindep as r; r.screen(range(99), [1] * 9 + [0] * 90)",
}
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

Row = tuple[str, str]


def _shown(run: Outcome) -> str:
    return f"{run.seconds:.3g} s, {run.peak_mb:,.0f} MB"


def single_tests(contest: Contest) -> Iterator[Row]:
    def title(name: str, shape: tuple[int, int, int]) -> str:
        return f"{name}, n = {shape[0]:,}, p = {shape[1]:,}, {shape[2]:,} cases"

    for name, shape in (
        ("dcov", LONG),
        ("dcov, 1 thread", LONG),
        ("ipcov", LONG),
        ("dcov", LINE),
        ("kendall", LINE),
        ("dcov, BIT", (10_000_000, 4, 1_000)),
    ):
        run = contest.run(name, *shape)
        shown = _shown(run)
        if name == "ipcov":
            shown += f"; {run.seconds / contest.run('dcov', *shape).seconds:.1f} times dcov's time"
        yield title(name, shape), shown
    wide, product = (contest.run(name, *WIDE) for name in ("dcov", "matrix_product"))
    share = f"{product.seconds / wide.seconds:.0%} of the rate of a plain matrix product"
    yield title("dcov", WIDE), f"{_shown(wide)}; {share}"


def commands(credit: Path | None) -> Iterator[Row]:
    yield (
        "`from rareindep import rit`",
        _shown(whole_command(["-c", "from rareindep import rit"], 3)),
    )
    (ROOT / "results").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "results") as folder:
        for name, code in _FIRST_CALLS.items():
            cold = whole_command(["-c", code], env={"NUMBA_CACHE_DIR": folder})
            yield f"The first {name} after installing, which compiles", _shown(cold)
        whole_command(["-c", _WRITE_LONG_CSV, long := Path(folder) / "long.csv"])
        streamed = whole_command(["-m", "rareindep", "test", long, "--label", "y", "-s", 5])
        yield "`rareindep test -s 5`, synthetic CSV of 20 million rows and 1.5 GB", _shown(streamed)
    if credit:
        test = ["test", credit, "--label", "SeriousDlqin2yrs", "--columns", _HISTORY]
        run = whole_command(["-m", "rareindep", *test], repeats=3)
        yield "`rareindep test`, three columns of the 150,000 credit rows", _shown(run)


def workflow() -> Iterator[Row]:
    """Each run starts from nothing, with nothing compiled. The memory is its largest process's."""
    yield "The demo", _shown(_snakemake("demo", (ROOT / "workflow/presets/demo.yaml").read_text()))
    stand_in = "results: out\ndatasets: {p53: {stand_in: {format: p53, rows: 16772, cases: 143}}}"
    title = "`snakemake p53`, with making a synthetic stand-in of the real size"
    yield title, _shown(_snakemake("p53", stand_in, "p53"))


def paper(credit: Path | None) -> Iterator[Row]:
    if credit:
        config = f"datasets: {{p53: null, credit: {{file: '{credit}', sources: []}}}}"
        run = _snakemake("paper", config)
        shown = f"{run.seconds / 60:.1f} minutes, {run.peak_mb:,.0f} MB"
        yield "`rareindep reproduce --preset without_p53`", shown


def _snakemake(name: str, config: str, *targets: str) -> Outcome:
    """Its files and its log stay in results/benchmarks/, to show where the time went."""
    shutil.rmtree(folder := ROOT / "results/benchmarks" / name, ignore_errors=True)
    folder.mkdir(parents=True)
    (file := folder / "config.yaml").write_text(config)
    command = ["-m", "snakemake", "--directory", folder, "--configfile", file]
    command += ["--snakefile", ROOT / "Snakefile", "--cores", "all", *targets]
    return whole_command(command, env={"NUMBA_CACHE_DIR": f"{folder}/compiled"})
