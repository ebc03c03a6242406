"""The files that jobs pass on: written whole or not at all, and never read in part."""

import io
import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rareindep.io.write import atomic_path, write_table

File = str | Path


@contextmanager
def _reading(path: File) -> Iterator[None]:
    try:
        yield
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        message = f"{path} is truncated or damaged ({error}). Delete it and run again."
        raise ValueError(message) from None


def write_text(path: File, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, "utf-8")


def write_json(path: File, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def read_json(path: File) -> Any:
    with _reading(path):
        return json.loads(Path(path).read_bytes())


def write_array(path: File, array: NDArray[Any]) -> None:
    """As numpy.save, but through Python's writes, whose errors name a full disk."""
    array = np.ascontiguousarray(array)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.data)


def read_array(path: File) -> NDArray[Any]:
    with _reading(path):
        return np.load(path, mmap_mode="r")


def write_arrays(path: File, **arrays: Any) -> None:
    with atomic_path(path) as temporary:
        np.savez(temporary, **arrays)


def read_arrays(path: File) -> dict[str, NDArray[Any]]:
    with _reading(path), Path(path).open("rb") as file:
        return dict(np.load(file))


def read_frame(path: File) -> pd.DataFrame:
    with _reading(path):
        if Path(path).suffix == ".parquet":
            return pd.read_parquet(path)
        text = Path(path).read_text("utf-8")
        if not text.endswith("\n"):
            raise EOFError("its last line is cut")
        return pd.read_csv(
            io.StringIO(text),
            sep="\t",
            keep_default_na=False,
            na_values="",
            float_precision="round_trip",
        )


def concatenate(paths: Sequence[File], output: File) -> None:
    write_table(pd.concat(map(read_frame, paths)), output)
