"""Tables that would give a wrong answer in silence, and notes that must stay quiet on others."""

import numpy as np
import pandas as pd
import pytest
from running import rareindep
from scipy import sparse

import rareindep as ri
from rareindep.io import FileError, ReadOptions, column_names, read_table
from rareindep.io.table_file import TableFile

Y = np.arange(120) < 20


def screened(path, *options):
    return rareindep("screen", path, "--method", "normal", *options)


def screen_notes(x, y=Y, **options):
    return " ".join(ri.screen(x, y, method="normal", **options).attrs["notes"])


def deaths(mark):
    return pd.DataFrame(
        {
            "sex": list("mmmfff"),
            "age": ["20", "60", mark] * 2,
            "deaths": [10, 40, 50, 6, 40, 46],
            "alive": [500, 400, 900, 600, 500, 1100],
        }
    )


@pytest.mark.parametrize("role", [(), ("--strata", "age"), ("--covariates", "age")])
@pytest.mark.parametrize("mark", ["Total", "All ages", "m Subtotal", "Totally deaf"])
def test_subtotals_get_one_note_wherever_the_word_stands(mark, role, tmp_path):
    deaths(mark).to_parquet(tmp_path / "a")
    run = screened(tmp_path / "a", "--counts", "deaths,alive", "--columns", "sex", *role)
    assert run.stderr.count(f"{mark!r} in 'age'") == (mark != "Totally deaf")


def test_subtotals_are_noted_in_a_text_file_and_a_frame(tmp_path):
    deaths("TOTAL").to_csv(tmp_path / "a", index=False)
    run = screened(tmp_path / "a", "--counts", "deaths,alive", "--columns", "sex")
    assert "'TOTAL' in 'age'" in run.stderr

    long = deaths("Total").melt(["sex", "age"], var_name="fate", value_name="n")
    assert "'Total' in 'age'" in screen_notes(long, "fate", counts="n", groups={"g": ["sex"]})
    assert "'Total' in 'age'" in screen_notes(long, "fate", counts="n", strata="age")

    # Without counts, a row is one person, who may have had a total hip replacement.
    hips = pd.DataFrame({"hip": np.resize(["total", "partial"], len(Y))})
    assert not screen_notes(hips)


def test_a_row_of_totals_whose_label_is_a_sum_gets_a_note(tmp_path):
    (tmp_path / "a").write_text("name,x,y\na,1,0\nb,2,1\nc,3,0\nd,4,1\nTotal,10,2\n")
    assert "'Total' in 'name'" in screened(tmp_path / "a", "--label", "y").stderr


def reads(rng, depth):
    return rng.poisson(np.outer(np.where(Y, depth, 1), rng.lognormal(2, 1, 60)))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("depth", [1.5, 0.6])
def test_raw_counts_of_unequal_depth_get_a_note(depth, container, rng):
    x = container(reads(rng, depth))
    assert "normalise" in screen_notes(x)
    assert "normalise" in " ".join(ri.rit(x, Y, "dcov", method="normal").notes)


def test_estimated_counts_of_unequal_depth_get_a_note(rng):
    x = reads(rng, 1.5).astype(float)
    shared_reads = x[:, :40]
    shared_reads *= rng.uniform(0.8, 1, shared_reads.shape)

    assert "normalise" in screen_notes(x.round(2))


def test_other_wide_tables_get_no_note_on_depth(rng):
    deeper = reads(rng, 1.5)
    one_marker = reads(rng, 1)
    one_marker[Y, 0] += 1000
    tables = {
        "equal depth": reads(rng, 1),
        "normalised": 1e6 * deeper / deeper.sum(axis=1, keepdims=True),
        "logarithms": np.log1p(deeper),
        "measurements": rng.gamma(9 + 3 * Y[:, None], size=(len(Y), 30)).round(1),
        "one marker": one_marker,
        "questionnaire": 1 + rng.binomial(4, 0.4 + 0.3 * Y[:, None], (len(Y), 30)),
        "genotypes": rng.binomial(2, 0.02 + 0.05 * Y[:, None], (len(Y), 60)),
    }
    assert [name for name, x in tables.items() if "normalise" in screen_notes(x)] == []


@pytest.mark.parametrize(
    "tallies", [["__no_feature"], ["N_unmapped", "N_noFeature"], ["no_feature", "ambiguous"]]
)
def test_unassigned_reads_are_no_genes(tallies, tmp_path, rng):
    names = ["gene", *tallies]
    frame = pd.DataFrame(rng.poisson(9, (len(Y), len(names))), columns=names)
    frame.assign(y=Y * 1).T.to_csv(tmp_path / "a")

    table = read_table(tmp_path / "a", "y", options=ReadOptions(features_in_rows=True))
    assert table.names == ["gene"]
    assert table.left_out == dict.fromkeys(tallies, "unassigned reads")
    assert repr(tallies[0]) in screen_notes(frame)


def test_a_lone_column_called_ambiguous_is_a_feature(tmp_path):
    (tmp_path / "a").write_text("ambiguous,y\n1,0\n2,1\n")
    assert read_table(tmp_path / "a", "y").names == ["ambiguous"]


@pytest.mark.parametrize(
    ("below_names", "cause"),
    [
        ('Age?,Ill?\n"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"', "line 3.*Qualtrics"),
        ("years,yes or no", "second row of the header"),
    ],
)
def test_a_header_of_several_rows_is_named(below_names, cause, tmp_path):
    (tmp_path / "a").write_text(f"Q1,Q2\n{below_names}\n30,0\n40,1\n50,0\n")
    with pytest.raises(FileError, match=cause):
        read_table(tmp_path / "a", "Q2")


@pytest.mark.parametrize("label", [1, True])
def test_a_label_with_only_cases_is_refused(label):
    with pytest.raises(ValueError, match="every row has the label"):
        ri.screen(np.eye(5), [label] * 5)


def test_a_screen_that_tests_nothing_fails_with_the_cause(tmp_path):
    (tmp_path / "a").write_text("x,y\n1,0\n1,1\n1,0\n")
    run = screened(tmp_path / "a", "--label", "y")
    assert (run.returncode, run.stdout) == (1, "")
    assert "'x' was not tested" in run.stderr


@pytest.mark.parametrize("delimiter", [",", ", ", ";", " ", "   "])
def test_spaces_within_quotes_are_kept(delimiter, tmp_path):
    rows = [['"it\'s, ""q"""', '"y"'], ['"a; ""b"",  ""c"""', "0"], ['"d"', "1"]]
    (tmp_path / "a").write_text("".join(delimiter.join(row) + "\n" for row in rows))
    options = ReadOptions(delimiter=delimiter[0])
    assert column_names(tmp_path / "a", options) == ['it\'s, "q"', "y"]
    assert list(TableFile(tmp_path / "a", options).texts(0)) == ['a; "b",  "c"', "d"]


def test_only_plausible_codes_are_named_and_once(rng):
    n = 600
    covariates = pd.DataFrame(
        {
            "MonthlyIncome": rng.lognormal(8, 1, n).round(),
            "dependents": rng.poisson(0.8, n),
            "race": rng.integers(1, 4, n),
            "site": rng.integers(100, 160, n),
        }
    )
    y = np.arange(n) < 90
    result = ri.rit(rng.normal(size=n), y, "pearson", covariates=covariates, method="normal")
    (note,) = (note for note in result.notes if "codes" in note)
    assert note.startswith("Each of 'race', 'site' is")


def test_a_screen_prints_each_note_once_and_keeps_routine_ones_for_its_table(tmp_path, rng):
    frame = pd.DataFrame(
        {
            "y": Y * 1,
            "smokes": rng.choice(["yes", "no"], len(Y)),
            "sex": rng.choice(["f", "m"], len(Y)),
            "ward": np.r_[np.zeros(100), np.ones(20)],
        }
    )
    frame.to_csv(tmp_path / "a", index=False)
    options = ["-l", "y", "--categories", "--strata", "ward", "--output", tmp_path / "a.tsv"]
    printed = rareindep("screen", tmp_path / "a", *options).stderr
    kept = (tmp_path / "a.tsv").read_text()

    assert printed.count("lack a case") == printed.count("'sex'") == 1
    for routine in ("exact, by counting", "'yes' counts as 1"):
        assert routine in kept
        assert routine not in printed
