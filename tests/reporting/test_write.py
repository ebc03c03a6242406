import errno
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from rareindep.atomic import atomic_path
from rareindep.io import FileError, check_table_path, latex_escape, write_table


def test_the_target_appears_only_on_success(tmp_path):
    target = tmp_path / "new" / "plot.png"
    with atomic_path(target) as temporary:
        assert (temporary.parent, temporary.suffix) == (target.parent, ".png")
        temporary.write_text("first")
        assert not target.exists()
    with pytest.raises(KeyError), atomic_path(target) as temporary:
        temporary.write_text("second")
        raise KeyError
    assert target.read_text() == "first"
    assert list(target.parent.iterdir()) == [target]


def test_a_full_disk_names_the_target(tmp_path):
    with pytest.raises(OSError, match=r"No space.*out\.tsv"), atomic_path(tmp_path / "out.tsv"):
        raise OSError(errno.ENOSPC, "write failed")


@pytest.mark.parametrize("suffix", [".tsv", ".csv", ".parquet"])
def test_tables_round_trip(tmp_path, suffix):
    frame = pd.DataFrame(
        {"name": ['a,"b"\tü', "c\rd", None], "p": [0.1 + 0.2, -1e-300, np.nan], "n": [1, -2, 3]}
    )
    path = tmp_path / f"out{suffix}"
    write_table(frame.set_axis([7, 8, 9]), path)
    if suffix == ".parquet":
        found = pd.read_parquet(path)
    else:
        found = pd.read_csv(path, sep="\t" if suffix == ".tsv" else ",", engine="pyarrow")
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_text_cannot_become_a_formula(tmp_path):
    frame = pd.DataFrame({"=h": ["=1+1", "-x", "@y", -1.5], "n": pd.array([-1, None, 2, 3])})
    write_table(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "'=h,n\n'=1+1,-1\n'-x,\n'@y,2\n-1.5,3\n"


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(FileError, match=r"\.tsv, \.csv, \.parquet, \.tex"):
        check_table_path(tmp_path / "out.xlsx")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("R&D 50% _ü/x", r"R\&D 50\% \_ü/x"),
        ("[a]*\nb--c", "{[}a{]}{*} b-{}-c"),
        ("\\input{x}", r"\textbackslash{}input\{x\}"),
        ("λΩ病e\u0301ß", r"$\lambda$$\Omega${[}U+75C5{]}éß"),
    ],
)
def test_latex_escape(text, latex):
    assert latex_escape(text) == latex


def test_latex_table(tmp_path):
    frame = pd.DataFrame({"a_b": ["x", None], "p": [1.23456e-7, -0.123456], "n": [123456, 2]})
    write_table(frame, tmp_path / "out.tex")
    assert (tmp_path / "out.tex").read_text().splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"a\_b & p & n \\",
        r"\hline",
        r"x & $1.235 \times 10^{-7}$ & $123456$ \\",
        r" & $-0.1235$ & $2$ \\",
        r"\hline",
        r"\end{tabular}",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["", r"\usepackage[T1]{fontenc}\usepackage{lmodern}"])
def test_pdflatex_sets_every_escaped_character(tmp_path, packages):
    fonts = "lmodern.sty" if packages else "ecrm1000.tfm"
    if subprocess.run(["kpsewhich", fonts], capture_output=True, check=False).returncode:
        pytest.skip(f"LaTeX's {fonts} is not installed")

    characters = map(chr, [*range(0x400), *range(0x2000, 0x2270), 0x1F600])
    frame = pd.DataFrame(
        {"[name]": [c for c in characters if "U+" not in latex_escape(c)] + ["病"]}
    )
    write_table(frame, tmp_path / "table.tex")
    (tmp_path / "main.tex").write_text(
        rf"\documentclass{{article}}{packages}\begin{{document}}\input{{table}}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "main.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-2000:]
