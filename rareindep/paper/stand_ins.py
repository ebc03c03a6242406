"""Synthetic files in the raw formats of the two data sets, for the demo, tests and benchmarks.

They have the real files' columns and flaws, so that every step of the workflow has work to do.
Their distributions are a choice, made to look roughly like the real ones.
"""

import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rareindep.atomic import atomic_path
from rareindep.study.download.archives import unpack
from rareindep.study.streams import INPUT_SEED, stream

if TYPE_CHECKING:
    from rareindep.study.config.entries import StandIn

Flags = NDArray[np.bool_]

# The real p53 file's columns, of which the 2D features come first.
_P53_FEATURES = 5408
_P53_2D_FEATURES = 4826

# Its rows, those that lack every feature, and those that lack only the 2D ones.
_P53_ROWS = 16_772
_P53_EMPTY_ROWS = 57
_P53_ROWS_WITHOUT_2D = 123

# The synthetic p53 features share so many factors, and lie within so many thousandths of 0.
_P53_FACTORS = 8
_P53_LIMIT = 99_999


def make_stand_in(stand_in: "StandIn", members: Sequence[str], output: str) -> None:
    """Write the raw file, by way of nested archives like those that the real one comes in.

    `members` names the file in each archive, from the outermost one in. The file is packed and at
    once unpacked, so that the demo also runs the code that unpacks a real download.
    """
    rng = stream(INPUT_SEED, "stand-in", stand_in.format)
    is_case = rng.permutation(stand_in.rows) < stand_in.cases
    draw_lines = {"credit": _credit_lines, "p53": _p53_lines}[stand_in.format]

    with atomic_path(output) as target, tempfile.TemporaryDirectory(dir=target.parent) as name:
        folder = Path(name)
        raw = folder / "raw"
        with raw.open("wb") as file:
            file.writelines(draw_lines(is_case, rng))

        archive = _pack(raw, members)
        unpacked = unpack(archive, members, folder)
        unpacked.replace(target)


def _pack(file: Path, members: Sequence[str]) -> Path:
    """Replace a file by nested zip archives that hold it, and return the outermost.

    With `members` ["inner.zip", "a.csv"], the outermost holds inner.zip, which holds a.csv.
    """
    for depth, member in enumerate(reversed(members)):
        packed = file.with_name(f"{depth}.zip")
        with zipfile.ZipFile(packed, "w") as archive:
            archive.write(file, member)
        file.unlink()
        file = packed
    return file


def _credit_lines(is_case: Flags, rng: np.random.Generator) -> Iterator[bytes]:
    """Draw a file like cs-training.csv, whose cases are younger, earn less and pay late more."""
    n = len(is_case)

    # The flaws that the cleaning drops: the code 98 for a count, and an absurd use of credit.
    has_code = rng.random(n) < 0.002
    absurd_factor = np.where(rng.random(n) < 0.002, 5000, 1)

    def late_payments(rate: float) -> NDArray[np.int64]:
        """Draw overdispersed counts with mean `rate`, or 6 times that for cases, or the code 98."""
        counts = rng.poisson(rate * rng.gamma(0.5, 2, n) * (1 + 5 * is_case))
        return np.where(has_code, 98, counts)

    def with_missing(values: NDArray[Any], share: float) -> Any:
        """Round the values, and make each one missing with probability `share`."""
        whole_numbers = pd.Series(values).round().astype("Int64")
        return whole_numbers.mask(rng.random(n) < share)

    frame = pd.DataFrame(
        {
            "SeriousDlqin2yrs": is_case.astype(int),
            "RevolvingUtilizationOfUnsecuredLines": rng.beta(0.5 + is_case, 1) * absurd_factor,
            "age": np.clip(rng.normal(52 - 6 * is_case, 14), 21, 100).astype(int),
            "NumberOfTime30-59DaysPastDueNotWorse": late_payments(0.2),
            "DebtRatio": rng.lognormal(-1.2, 1.5, n),
            "MonthlyIncome": with_missing(rng.lognormal(8.6 - 0.15 * is_case, 0.8), 0.2),
            "NumberOfOpenCreditLinesAndLoans": rng.poisson(rng.gamma(4, 2, n)),
            "NumberOfTimes90DaysLate": late_payments(0.06),
            "NumberRealEstateLoansOrLines": rng.poisson(1, n),
            "NumberOfTime60-89DaysPastDueNotWorse": late_payments(0.05),
            "NumberOfDependents": with_missing(rng.poisson(0.8, n), 0.03),
        }
    )
    frame.index += 1  # The real file numbers its rows from 1, in a column with no name.
    yield frame.to_csv(na_rep="NA", lineterminator="\r\n", float_format="%.9g").encode()


def _p53_lines(is_case: Flags, rng: np.random.Generator) -> Iterator[bytes]:
    """Draw a file like K8.data from a factor model, in which the cases' factors are shifted.

    K8.data is the real p53 file. A line has the features, with ? for a missing one, and then the
    label: active for a case, and inactive for a control.
    """
    scales_2d = rng.lognormal(3.5, 1.5, _P53_2D_FEATURES)
    scales_3d = rng.lognormal(3, 0.5, _P53_FEATURES - _P53_2D_FEATURES)
    scales = np.concatenate([scales_2d, scales_3d])
    loadings = rng.normal(0, 0.3, (_P53_FACTORS, _P53_FEATURES))
    missing_counts = _p53_missing_counts(is_case, rng)

    # Looking a number's text up is much faster than formatting each of millions.
    texts = np.array([b"%.3f" % (k / 1000) for k in range(-_P53_LIMIT, _P53_LIMIT + 1)], object)

    for is_active, n_missing in zip(is_case, missing_counts, strict=True):
        factors = rng.normal(0.6 * is_active, 1, _P53_FACTORS)
        row = (factors @ loadings + rng.standard_normal(_P53_FEATURES)) * scales
        thousandths = np.clip(np.rint(row), -_P53_LIMIT, _P53_LIMIT).astype(int)

        fields = texts[thousandths + _P53_LIMIT]
        fields[:n_missing] = b"?"
        label = b"active" if is_active else b"inactive"
        yield b",".join(fields.tolist()) + b"," + label + b",\n"


def _p53_missing_counts(is_case: Flags, rng: np.random.Generator) -> NDArray[np.int64]:
    """Draw how many of its first features each row lacks.

    Only controls lack any. Both kinds of incomplete row occur, about as often as in the real file.
    """
    n = len(is_case)
    n_empty = max(_P53_EMPTY_ROWS * n // _P53_ROWS, 1)
    n_without_2d = max(_P53_ROWS_WITHOUT_2D * n // _P53_ROWS, 1)
    incomplete = rng.choice(np.flatnonzero(~is_case), n_empty + n_without_2d, replace=False)

    counts = np.zeros(n, np.int64)
    counts[incomplete[:n_empty]] = _P53_FEATURES
    counts[incomplete[n_empty:]] = _P53_2D_FEATURES
    return counts
