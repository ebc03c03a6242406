"""`rareindep init`: a folder in which plain `snakemake` runs a study of the user's own."""

import json
import os
import shlex
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rareindep.cli.loading import Input
from rareindep.cli.printing import say
from rareindep.data.cautions import look_like_identifiers
from rareindep.data.columns import Features
from rareindep.errors import FileError
from rareindep.io.table import ReadOptions
from rareindep.workflow import ROOT

_TEMPLATES = ROOT / "workflow" / "templates" / "init"

# The config proposes to test all columns together only within these limits, which are choices.
_MOST_IN_A_GROUP = 200  # A longer list of columns is no longer read by anyone.
_MOST_PAIRED_ROWS = 300_000  # RIT on a group takes time in the square of the rows.
_MOST_MISSING = 0.25  # A group drops every row that lacks one of its columns.
_LEAST_COMPLETE = 0.5


def run(folder: Path, source: Input | None) -> None:
    """Write a study of this file, or of a synthetic example, without overwriting anything."""
    copied = {
        "Snakefile": _TEMPLATES / "Snakefile",
        "profiles/default/config.yaml": ROOT / "profiles/default/config.yaml",
    }
    for name in ("config.yaml", *copied):
        if os.path.lexists(folder / name):
            raise FileError(f"{folder / name} exists, so nothing was written. Name another folder.")

    study = _describe_study(source, folder) if source else None
    texts = {"config.yaml": _config_text(study)}
    texts |= {name: original.read_text("utf-8") for name, original in copied.items()}

    for name, text in texts.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)

    subject = source.path if source else "a synthetic example"
    say(f"Wrote {folder / 'config.yaml'}, for {subject}. Read it, then run:")
    say(f"\n    cd {shlex.quote(str(folder))}\n    snakemake --cores all\n")
    say("The results will be in results/index.html there.")


def _config_text(study: dict[str, Any] | None) -> str:
    """Fill in the config's template, which for None gives the synthetic example."""
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    # JSON is YAML too, and its quotes keep a name such as "no" or "1.10" as it is.
    environment.filters["quoted"] = lambda value: json.dumps(value, ensure_ascii=False)

    template = environment.from_string((_TEMPLATES / "config.yaml").read_text("utf-8"))
    return template.render(study=study)


def _describe_study(source: Input, folder: Path) -> dict[str, Any]:
    """Read the user's file, and collect what the config's template says of it."""
    loaded, control = source.read()
    is_case = (loaded.labels.codes >= 0) & (loaded.labels != control)
    group, left_out = _propose_group(loaded.features, is_case)

    # Only the options that the user set are written. Two of them have keys of their own.
    defaults = vars(ReadOptions())
    read_options = {
        name: value for name, value in vars(source.options).items() if value != defaults[name]
    }
    samples = read_options.pop("samples", None)
    id_column = read_options.pop("id", None)

    return {
        "file": _as_seen_from(folder, source.path),
        "samples": _as_seen_from(folder, Path(str(samples))) if samples else None,
        "id": id_column,
        "label": source.label,
        "control": control,
        "rows": len(loaded.labels),
        "cases": int(is_case.sum()),
        "controls": int((loaded.labels == control).sum()),
        "group": group,
        "apart": left_out,
        "read": read_options,
    }


def _as_seen_from(folder: Path, path: Path) -> str:
    """Write a file's path relative to the folder if it is near, so the two can move together.

    It is near if it lies anywhere under the folder's parent. Otherwise the path is absolute.
    """
    file = path.absolute()
    study = folder.resolve()
    if not file.resolve().is_relative_to(study.parent):
        return str(file)
    return os.path.relpath(file.parent.resolve() / file.name, study)


def _propose_group(features: Features, is_case: np.ndarray) -> tuple[list[str], dict[str, str]]:
    """List the columns that can be tested together, if any, and say why each other is left out.

    The list is proposed as a group in the new config. It is empty if the table is too large for a
    joint test, or if under half of the rows or of the cases would be complete.
    """
    if len(features.columns) > _MOST_IN_A_GROUP or len(features) > _MOST_PAIRED_ROWS:
        return [], {}

    x = features.dense()
    names = [str(name) for name in features.names]
    is_missing = np.isnan(x)
    is_identifier = look_like_identifiers(x)

    left_out = {}
    for k, name in enumerate(names):
        if is_identifier[k]:
            left_out[name] = "looks like an identifier"
        elif max(is_missing[:, k].mean(), is_missing[is_case, k].mean()) > _MOST_MISSING:
            left_out[name] = "is often missing"
        elif np.isinf(x[:, k]).any():
            left_out[name] = "has infinite values"

    # Columns that each lack few values may still leave few complete rows, or few complete cases.
    kept = [k for k, name in enumerate(names) if name not in left_out]
    is_complete = is_missing[:, kept].sum(axis=1) == 0
    if min(is_complete.mean(), is_complete[is_case].mean()) < _LEAST_COMPLETE:
        return [], {}
    return [names[k] for k in kept], left_out
