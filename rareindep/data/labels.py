"""A user's labels as codes, and which of them marks the controls."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareindep.data.cautions import count_notes
from rareindep.data.containers import encode_labels
from rareindep.errors import InputError
from rareindep.messages import OMIT, Y_HAS, Message, Term

MAX_CLASSES = 50


def checked_labels(y: Any, n: int, nan_policy: str) -> tuple[NDArray[Any], list[Hashable]]:
    codes, labels = encode_labels(y)
    if len(codes) != n:
        raise InputError(f"x has {n:,} rows but y has {len(codes):,} labels.")
    if nan_policy == "raise" and codes.dtype != bool and (count := np.count_nonzero(codes < 0)):
        raise InputError(Y_HAS, f" {count:,} missing labels; ", OMIT, " drops those rows.")
    return codes, labels


def count_labels(
    codes: NDArray[Any], labels: Sequence[Hashable], counts: NDArray[Any] | None = None
) -> dict[Hashable, int]:
    """The rows of each label that has any. A code of -1 is no label."""
    if codes.dtype == bool and counts is None:
        ones = int(np.count_nonzero(codes))
        tallies = [len(codes) - ones, ones]
    else:
        weights = None if counts is None else np.maximum(counts, 0)
        totals = np.bincount(codes.astype(np.intp) + 1, weights, len(labels) + 1)
        tallies = totals[1:].astype(int).tolist()
    return {label: count for label, count in zip(labels, tallies, strict=True) if count}


def choose_control(
    counts: Mapping[Hashable, int], control: Hashable | None, each: str | None = None
) -> Hashable:
    """The given label; else 0 or false among 0/1 or boolean labels; else the most frequent.

    A screen of `each` class takes any number of them, and that of all needs no controls.
    """
    if not counts:
        raise InputError("No row has a label, so none is left to test.")
    if len(counts) > MAX_CLASSES and not each:
        raise InputError(
            Y_HAS,
            f" {len(counts):,} different labels, more than the limit of {MAX_CLASSES} classes. Is "
            "it the right column? ",
            Term("screen with each=", "screen --each", "A screen with the key each"),
            " takes any number.",
            *(Message(" ", note) for note in count_notes(counts)),
        )
    if control is None and set(counts) <= {0, 1}:
        return next((label for label in counts if label == 0), 0)
    words = {label.lower(): label for label in counts if isinstance(label, str)}
    for no, yes in (("0", "1"), ("false", "true")):  # as a file has them
        if control is None and len(words) == len(counts) and words.keys() <= {no, yes}:
            return words.get(no, no)
    if control is None:
        most = [label for label, count in counts.items() if count == max(counts.values())]
        if len(most) > 1 and each != "all":
            raise InputError(
                f"The labels {most[0]!r} and {most[1]!r} are equally frequent; "
                "say which marks the controls with ",
                Term("control=.", "--control.", "the key control."),
            )
        return most[0]
    if control not in counts:
        found = ", ".join(map(repr, counts))
        raise InputError(
            Term("control=", "--control ", "control: "),
            f"{control!r} is not among the labels: {found}.",
        )
    return next(label for label in counts if label == control)
