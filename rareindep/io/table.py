"""What the readers take and return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. What is None is detected.

    Parameters
    ----------
    delimiter : str, optional
        One character, or "tab" or "space".
    decimal : {".", ","}, optional
        The other mark then separates thousands.
    encoding : str, optional
        Any Python codec, such as "cp1251" or "shift_jis". A byte-order mark overrides it.
    sheet : str, optional
        The name of a workbook's sheet.
    header : bool, default True
        With False the columns are "1", "2", ..., and an empty last column is dropped.
    missing : tuple of str
        More spellings of a missing value. A code such as "-999.9" also matches -999.90, and its
        rounded value in a float32 column. A note counts the cells that each code blanked.
    missing_label : tuple of str
        The same in the label column alone, for a 0 that means unknown there and is a genotype
        elsewhere.
    layer : str, optional
        The layer of an .h5ad file to read in place of X, a key of its obsm, or "raw".
    features_in_rows : bool, default False
        The file has a row per feature, named in its first column, and a column per sample.
    samples : str, optional
        The path of a second file with a row per sample, such as its label and covariates. It is
        joined by id, and samples that only one file has are left out with a note.
    id : str, optional
        The column of ids in that file. The default is its first.
    unweighted : bool, default False
        Count each row once, although an SPSS file names a weight variable.
    """

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool = True
    missing: tuple[str, ...] = ()
    missing_label: tuple[str, ...] = ()
    layer: str | None = None
    features_in_rows: bool = False
    samples: str | None = None
    id: str | None = None
    unweighted: bool = False


@dataclass(frozen=True)
class Table:
    """The number columns and the labels of a file, or of a batch of its rows.

    Attributes
    ----------
    names : list of str
        The features.
    values : numpy.ndarray
        Of float64 in C order, a column per name, with NaN for missing.
    labels : pandas.Categorical
        In the form of `normalise_label`, unless that would merge labels that a typed file declares.
    left_out : dict
        The reason for each column that is no feature.
    notes : list of str
        What the user should be told.
    """

    names: list[str]
    values: np.ndarray
    labels: pd.Categorical
    left_out: dict[str, str]
    notes: list[str]
