# What a job asks of a cluster: memory in MB, and runtime in minutes.
#
# The amounts here and in the rules are choices that leave a margin. Each doubles on a retry.
#
# A rule whose jobs may share a submission also takes a `turn`, so that they run one after another.
# It is no default of the profile, since --default-resources would replace that.
import math
import os

from rareindep.pairwise.coordinates import split_pair_seconds
from rareindep.pairwise.distance_sums import pair_seconds
from rareindep.paper.grid import PaperStudy
from rareindep.study import store
from rareindep.study.download.raw_files import raw_file

BYTES_PER_MB = 2**20
COMPRESSION_RATIO = 6  # A compressed file grows about sixfold when it is read.
FORMATS_READ_WHOLE = (".h5ad", ".xlsx", ".dta", ".sav", ".sas7bdat")


def doubled_on_retry(amount, attempt):
    return math.ceil(amount * 2 ** (attempt - 1))


def by_input_size(base, per_mb=0):
    """Make a resource that grows with the size of the job's first input.

    The other inputs are small, and do not yet exist if they are made in the same submission.
    """

    def amount(wildcards, input, attempt):
        megabytes = os.path.getsize(input[0]) / BYTES_PER_MB if per_mb else 0
        return doubled_on_retry(base + per_mb * megabytes, attempt)

    return amount


def by_raw_size(base, per_mb, share=lambda wildcards: 1):
    """Make a resource that grows with the share of the raw file that the job holds."""

    def amount(wildcards, input, attempt):
        raw = raw_file(SETTINGS, wildcards.dataset)
        if raw and raw.is_file() and os.access(raw, os.R_OK):
            megabytes = unpacked_megabytes(raw)
        elif input:
            megabytes = input.size_mb  # This makes Snakemake ask again once the file is made.
        else:
            megabytes = 0
        return doubled_on_retry(base + per_mb * megabytes * share(wildcards), attempt)

    return amount


def unpacked_megabytes(file):
    """Estimate a file's size once unpacked. One that does not begin as text counts as packed."""
    with file.open("rb") as stream:
        beginning = stream.read(4096)
    is_text = all(byte in b"\t\n\r" or byte >= ord(" ") for byte in beginning)

    megabytes = file.stat().st_size / BYTES_PER_MB
    return megabytes if is_text else megabytes * COMPRESSION_RATIO


def block_share(wildcards):
    """Give the share of the file that a screen's job holds. Text and Parquet are streamed."""
    dataset = entry(wildcards)
    if Path(dataset.file).suffix in FORMATS_READ_WHOLE:
        return 1
    return 1 / dataset.screen.blocks


def minutes_with_margin(seconds, attempt):
    """Allow four times an estimated time, and ten minutes more."""
    return doubled_on_retry(10 + 4 * seconds / 60, attempt)


def pair_minutes(wildcards, input, threads, attempt):
    """Estimate the runtime of a test, or of a part of one, from the pairs of rows that it sums."""
    n, p = store.read_array(input.group).shape
    share_of_pairs = 1 / int(wildcards.get("parts", 1))

    s = s_of_draw(wildcards.get("draw", "rit"))
    if s:
        # BIT keeps the n1 cases, and about s controls for each.
        n1 = store.read_json(input.steps)[-1]["cases"]
        n = min(n, (1 + s) * n1)
        share_of_pairs = entry(wildcards).draws
    elif input.get("parts") or getattr(named_test(wildcards).statistic(), "single_feature", False):
        # Other jobs have summed the pairs, or the statistic needs none.
        share_of_pairs = 0

    seconds = share_of_pairs * n**2 / 2 * pair_seconds(p, is_angle=True) / threads
    return minutes_with_margin(seconds, attempt)


def driver_minutes(wildcards, input, threads, attempt):
    """Estimate the runtime of testing each group, and splitting its statistic over its features."""
    after_cleaning = store.read_json(input.steps)[-1]
    n = after_cleaning["rows"]
    _, s = entry(wildcards).explained_test
    if s:
        n = min(n, (1 + s) * after_cleaning["cases"])

    seconds_per_pair = 0
    for columns in store.read_json(input.record)["groups"].values():
        p = len(columns)
        seconds_per_pair += pair_seconds(p, is_angle=True) + split_pair_seconds(p, is_angle=True)

    seconds = n**2 / 2 * seconds_per_pair / threads
    return minutes_with_margin(seconds, attempt)


def group_of_tests(wildcards):
    """Let a data set's tests share a submission, if grouped jobs take turns, as on SLURM."""
    return f"tests_{wildcards.dataset}" if "turn" in workflow.global_resources else None


def chunk_minutes(wildcards, attempt):
    """Estimate a chunk's runtime. Only the paper's studies have a cost that is known beforehand."""
    batch = BATCHES[wildcards.batch]
    if not isinstance(batch, PaperStudy):
        return doubled_on_retry(30, attempt)

    n = max(batch.sizes)[0]
    p = batch.design.features
    seconds_per_replication = 1e-5 * n
    if p > 1:  # The second-order statistics pass over all pairs.
        seconds_per_replication += 10 * n**2 * pair_seconds(p, is_angle=True)

    minutes = 10 + SETTINGS.simulations.chunk * seconds_per_replication / 60
    return doubled_on_retry(minutes, attempt)


def chunk_memory(wildcards, attempt):
    """Estimate a chunk's memory. The paper's studies get room for 16 copies of their sample."""
    batch = BATCHES[wildcards.batch]
    if not isinstance(batch, PaperStudy):
        return doubled_on_retry(1500, attempt)

    n = max(batch.sizes)[0]
    numbers_per_row = batch.design.features + 4
    megabytes_per_number = 8e-6
    return doubled_on_retry(800 + 16 * megabytes_per_number * n * numbers_per_row, attempt)
