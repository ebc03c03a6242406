"""From a raw file to arrays, checked against what the config expects of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rareindep.io import ReadOptions, Table, column_names, normalise_label, read_table
from rareindep.io.names import find_column
from rareindep.labels import choose_control_text
from rareindep.study import store
from rareindep.study.data.download import sha256_of
from rareindep.study.data.spellings import spellings

Reading = Mapping[str, Any]


def parse(raw: str, reading: Reading, values_file: str, labels_file: str, record_file: str) -> None:
    table, groups, numbers, control = read_checked(Path(raw), reading)
    options = _options(reading)
    arrays = {"codes": table.labels.codes}
    categories = {}
    for k, column in enumerate(reading["categories"]):
        own = read_table(raw, column, [], options).labels
        arrays[f"category{k}"], categories[column] = own.codes, list(own.categories)
    sha256 = sha256_of(raw)
    notes = table.notes + [f"Left out {name!r}: {why}." for name, why in table.left_out.items()]
    origin = "synthetic" if reading["synthetic"] else "real"
    if reading["expect"].get("sha256", sha256) != sha256:
        origin = "altered"
        notes.append("The file has the expected counts, but not the expected checksum.")
    print(f"Read {len(table.values):,} rows and {len(table.names):,} columns.", *notes, sep="\n")
    store.write_array(values_file, table.values)
    store.write_arrays(labels_file, **arrays)
    record = {
        "sha256": sha256,
        "origin": origin,
        "rows": len(table.values),
        "left_out": table.left_out,
        "labels": list(table.labels.categories),
        "control": control,
        "names": table.names,
        "groups": groups,
        "numbers": numbers,
        "categories": categories,
    }
    store.write_json(record_file, record)


def read_checked(
    raw: Path, reading: Reading
) -> tuple[Table, dict[str, list[int]], dict[str, int], str]:
    """The table, the positions of each group's and each filter's columns, and the control label."""
    options, label = _options(reading), reading["label"]
    header = column_names(raw, options)

    def position(name: object) -> int:
        return find_column(str(name), header)

    def positions(columns: Any) -> list[int]:
        if isinstance(columns, list):
            return [position(name) for name in columns]
        return list(range(position(columns["from"]), position(columns["to"]) + 1))

    named = {key: positions(own) for key, own in reading["groups"].items() if own is not None}
    for key, own in named.items():
        if not own or position(label) in own:
            raise ValueError(f"Group {key} must have at least one column, and not the label's.")
    filtered = {name: position(name) for name in reading["numbers"]}
    wanted = sorted({k for own in named.values() for k in own} | set(filtered.values()))
    every = len(named) < len(reading["groups"])
    table = read_table(raw, label, None if every else [header[k] for k in wanted], options)
    at = {name: k for k, name in enumerate(table.names)}
    if unread := [header[k] for k in wanted if header[k] not in at]:
        raise ValueError(f"Column {unread[0]!r} of {raw} does not hold numbers.")
    groups = {
        key: [at[header[k]] for k in named[key]] if key in named else list(at.values())
        for key in reading["groups"]
    }
    given = reading["control"]
    if given is not None:
        given = next(iter(spellings(given) & set(table.labels.categories)), normalise_label(given))
    control = choose_control_text(table.labels.value_counts().to_dict(), given)
    _check_counts(table, control, reading["expect"], raw)
    return table, groups, {name: at[header[k]] for name, k in filtered.items()}, control


def _options(reading: Reading) -> ReadOptions:
    missing = tuple(map(str, reading["read"].get("missing", ())))
    return ReadOptions(**{**reading["read"], "missing": missing})


def _check_counts(table: Table, control: str, expect: Reading, raw: Path) -> None:
    labelled = table.labels.codes >= 0
    found = {
        "rows": len(labelled),
        "cases": int((labelled & (table.labels != control)).sum()),
        "complete_rows": int((labelled & ~np.isnan(table.values).any(axis=1)).sum()),
    }
    for name, count in found.items():
        if expect.get(name, count) != count:
            raise ValueError(
                f"{raw} has {count:,} {name.replace('_', ' ')} where {expect[name]:,} belong: "
                "it is truncated or another file. Replace it, or set this data set's expect: null."
            )
