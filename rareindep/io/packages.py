"""The files of Stata, SPSS and SAS, through pyreadstat. They are held in memory whole."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from rareindep.errors import FileError
from rareindep.io.extras import extra
from rareindep.io.missing import MissingCodes
from rareindep.io.source import HeldSource, listed, number_text, shown
from rareindep.io.table import ReadOptions


class Package(NamedTuple):
    name: str
    reader: str
    start: bytes


_PACKAGES = (
    # Before Stata 13 a file starts with its version, byte order, the number 1 and a 0.
    Package("Stata", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    Package("SPSS", "read_sav", rb"\$FL[23]@"),
    Package("SPSS", "read_por", rb".{40}ASCII SPSS PORT FILE"),
    Package("SAS", "read_sas7bdat", rb"\x00{12}\xc2\xea\x81\x60"),
    Package("SAS", "read_xport", rb"HEADER RECORD\*{7}LIB"),
)


def recognise(start: bytes) -> Package | None:
    return next(
        (package for package in _PACKAGES if re.match(package.start, start, re.DOTALL)), None
    )


class PackageSource(HeldSource):
    """Declared missing values are null. A column whose every value has a label is a category."""

    def __init__(self, package: Package, content: bytes, file: Path, options: ReadOptions) -> None:
        super().__init__()
        columns, about = _read(package, content, options)
        labels = about.variable_value_labels
        if package.reader == "read_sas7bdat":
            labels = self._catalog_labels(file, about)
        self._codes = MissingCodes([*options.missing, *options.missing_label])
        self.header = list(columns)
        for index, (name, cells) in enumerate(columns.items()):
            is_narrow = about.readstat_variable_types.get(name) == "float"
            self.columns.append(pa.array(cells, pa.float32() if is_narrow else None))
            if value_labels := labels.get(name):
                self._apply_labels(
                    index, value_labels, about.variable_measure.get(name) == "ordinal"
                )
            elif pa.types.is_null(self.columns[index].type):
                self.columns[index] = self.columns[index].cast(pa.float64())

    def _catalog_labels(self, file: Path, about: Any) -> dict[str, dict[Any, str]]:
        """SAS keeps value labels in a file of their own."""
        for catalog in (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")):
            if catalog.is_file():
                _, found = _read(Package("SAS", "read_sas7bcat", b""), catalog.read_bytes())
                self.note(f"Value labels are taken from {shown(catalog.name)}.")
                formats = about.variable_to_label.items()
                return {name: found.value_labels.get(form, {}) for name, form in formats}
        return {}

    def _apply_labels(self, index: int, labels: dict[Any, str], is_ordered: bool) -> None:
        cells = self.columns[index].to_pylist()
        present = sorted({cell for cell in cells if cell is not None and cell != ""})
        # A missing code keeps its own text, so that it is blanked and counted like any other.
        codes = {value for value in present if self._codes.match(number_text(value)) is not None}
        values = [value for value in present if value not in codes]
        if values and all(value in labels for value in values):
            texts = {
                value: number_text(value) if value in codes else labels[value] for value in present
            }
            self.columns[index] = pa.array(map(texts.get, cells), pa.string())
            order = sorted(value for value in labels if values[0] <= value <= values[-1])
            self.categories[index] = [labels[value] for value in order] if is_ordered else None
            return
        self.columns[index] = pa.array(cells, None if present else pa.float64())
        if labelled := [
            f"{number_text(value)} = {labels[value]}" for value in values if value in labels
        ]:
            self.cautions[index] = (
                f"Only some values of {shown(self.header[index])} have labels "
                f"({listed(labelled)}), so none is used. If one means missing, add it to the "
                "missing option (--missing)."
            )


def _read(package: Package, content: bytes, options: ReadOptions | None = None) -> tuple[Any, Any]:
    pyreadstat = extra("pyreadstat", "readstat", package.name)
    takes_encoding = options and options.encoding and package.reader != "read_por"
    encoding = {"encoding": options.encoding} if options and takes_encoding else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = getattr(pyreadstat, package.reader)
            return reader(io.BytesIO(content), output_format="dict", **encoding)
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        raise FileError(
            f"The {package.name} file cannot be read ({error}). If it is whole, set the encoding "
            "option (--encoding) or save it as CSV."
        ) from None
