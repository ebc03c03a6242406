"""The tables and numbers, compiled where an author would put them."""

import re
import shutil
import subprocess

import pytest
from running import ROOT, read_tsv

from rareindep.paper.contents import PaperContents
from rareindep.paper.settings import load_settings
from rareindep.paper.tables import build
from rareindep.study.config.schema import SettingsError
from rareindep.study.report.numbers import Number, count_number
from rareindep.study.report.rendering import fill
from rareindep.study.report.tables import write_table

pytestmark = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and pdftotext"
)

TEMPLATES = ROOT / "workflow/templates"
IN_THE_PAPERS_ORDER = "complexity classical first_order p53 credit second_order credit_features"
NEVER_USED = "mathrsfs|ulem|CJK|multirow|soul|pdfpages|epstopdf"  # by the paper, once it has ours


def compile_tex(folder, source, passes=1):
    """pdflatex's log, and the text of the PDF if there is one."""
    (folder / "main.tex").write_text(source)
    for _ in range(passes):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
        run = subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "main.log").read_text(errors="replace")
    if run.returncode:
        return log, None
    text = subprocess.check_output(["pdftotext", "-layout", "main.pdf", "-"], cwd=folder, text=True)
    return log, " ".join(text.split())


def article(body):
    return rf"\documentclass[12pt]{{article}}\begin{{document}}{body}\end{{document}}"


def without_unused_packages(match):
    names = [name for name in match[1].split(",") if not re.fullmatch(NEVER_USED, name)]
    return rf"\usepackage{{{','.join(names)}}}" if names else ""


def test_everything_drops_into_the_paper(demo, real_data, tmp_path):
    (tmp_path / "results").symlink_to(demo / "results/demo")
    paper, names = (real_data.parent / "paper.tex").read_text(), iter(IN_THE_PAPERS_ORDER.split())
    paper, count = re.subn(
        r"\\begin\{table\}.*?\\end\{table\}",
        lambda _: rf"\typeout{{BEGIN}}\input{{results/tables/{next(names)}}}\typeout{{END}}",
        paper,
        flags=re.DOTALL,
    )
    assert count == 7
    paper = re.sub(r"\\usepackage\{(.*?)\}", without_unused_packages, paper)
    for old, new in {
        r"\begin{document}": r"\input{results/numbers}\begin{document}",
        r"textwidth]{ }": r"textwidth]{results/figures/rare_events}",
        "7,927 cases and 106,469": r"\result{credit/cases} cases and $\result{credit/controls}$",
        r"only 7\% of": r"only \result{credit/credit_history/dcov/s=3/time_ratio} of",
    }.items():
        assert old in paper
        paper = paper.replace(old, new)
    log, text = compile_tex(tmp_path, paper, passes=2)
    assert text, log[-3000:]
    assert not re.findall(r"Reference `((?:tab|fig):.*?)'", log)
    ours = re.findall("^BEGIN$(.*?)^END$", log, re.DOTALL | re.MULTILINE)
    assert len(ours) == 7
    assert not [part for part in ours if "Overfull" in part or "too large" in part]
    shown = (
        read_tsv(demo / "results/demo/summary/credit.tsv").query("cleaning == 'trimmed'").iloc[0]
    )
    assert f"contains {shown.n_cases:,} cases and {shown.n_controls:,} controls" in text
    assert "This result is from synthetic data" in log


def test_every_key_prints_and_an_unknown_one_is_an_error(demo, tmp_path):
    shutil.copy(demo / "results/demo/numbers.tex", tmp_path)
    numbers = read_tsv(demo / "results/demo/summary/numbers.tsv")
    assert numbers.key.is_unique and numbers.meaning.notna().all()
    assert numbers.value.dtype == float and numbers.value.notna().all()
    body = "\n\n".join(rf"\result{{{key}}} $\result{{{key}}}$" for key in numbers.key)
    log, text = compile_tex(tmp_path, article(rf"\input{{numbers}}{body}"))
    assert text, log[-3000:]
    bound = numbers.key[numbers.meaning.str.endswith("(upper bound)")].iloc[0]
    body = rf"\input{{numbers}}$p \resultis{{{bound}}}$ and $n \resultis{{credit/groups}}$"
    log, text = compile_tex(tmp_path, article(body))
    assert re.search(r"p ?≤ ?\d.* and n ?= ?3", text, re.DOTALL), text
    log, text = compile_tex(tmp_path, article(r"\input{numbers}\result{credit/casse}"))
    assert text is None and "There is no result with the key credit/casse" in log

    values = numbers.set_index("key").value
    rates = read_tsv(demo / "results/demo/summary/simulations.tsv")
    cell = "statistic == 'kendall' and example == 2 and hypothesis == 'power' and n1 == 50"
    rate = rates.query(f"{cell} and n1s == 1000").rate.item()
    assert values["first_order/kendall/eg2/power/n1=50/n1s=1000"] == rate
    tests = read_tsv(demo / "results/demo/summary/p53.tsv").query("statistic == 'ipcov'")
    rit, bit = tests.iloc[0], tests.iloc[1]
    assert values["p53/2d/ipcov/s=5/pvalue"] == pytest.approx(bit.pvalue)
    assert values["p53/2d/ipcov/s=5/time_ratio"] == pytest.approx(bit.seconds / rit.seconds)


def first_order_table(folder, n1s, **options):
    """Table 3 of made-up rates, as a float and bare."""
    config = {"simulations": {"first_order": {"rescaled": {"n1s": n1s}}}}
    settings = load_settings(ROOT, config | {"tables": {"first_order": options}})
    printed = read_tsv(ROOT / "workflow/published/rates.tsv").query("table == 3 and n1s != n1s")
    rates = printed.assign(n1s=[[None, *n1s]] * len(printed), rate=0.25, se=0.0137).explode("n1s")
    rates.to_csv(folder / "rates.tsv", sep="\t", index=False)
    planned = PaperContents(TEMPLATES, settings).tables["first_order"]
    files = TEMPLATES / "table.tex", folder / "float.tex", folder / "bare.tex"
    write_table(planned, build(planned, [folder / "rates.tsv"]), *files)


def test_a_wider_table_still_fits(tmp_path):
    first_order_table(tmp_path, [500, 1000, 2000, 4000, 8000])
    log, text = compile_tex(tmp_path, article(r"\input{float}"))
    assert "8000" in text and "Overfull" not in log and "too large" not in log


def test_the_authors_caption_label_note_and_standard_errors(tmp_path):
    own = {"caption": r"At $\alpha$ \& more.", "label": "tab:mine", "note": r"\emph{Mine}."}
    first_order_table(tmp_path, [500], standard_errors=True, **own)
    labels = ["tab:mine", "tab:first_order", "tab:computation_pearson_and_kendall"]
    references = "/".join(rf"\ref{{{label}}}" for label in labels)
    log, text = compile_tex(tmp_path, article(rf"\input{{float}}{references}"), passes=2)
    assert all(part in text for part in ("At α & more.", "Mine.", "(0.014)", "1/1/1"))
    assert "Overfull" not in log and "too large" not in log
    bare = (tmp_path / "bare.tex").read_text().strip()
    assert bare.startswith(r"\begin{tabular}") and bare in (tmp_path / "float.tex").read_text()


def test_text_for_a_table_that_does_not_exist_is_refused():
    with pytest.raises(SettingsError, match="frist_order"):
        load_settings(ROOT, {"tables": {"frist_order": {"caption": "Mine."}}})


def with_numbers(folder, body, before="", document_class="article"):
    """Compile a document that has a count, a bound, and two keys that differ only in case."""
    count = count_number("credit/cases", 8210, "")
    bound = Number("a_b/s=3/pvalue", "1.5e-400", r"${\leq}\,0.001$", "", count.error)
    twins = [count_number("age/rows", 11, ""), count_number("Age/rows", 22, "")]
    macros = fill(TEMPLATES / "numbers.tex", numbers=[count, bound, *twins])
    (folder / "numbers.tex").write_text(macros)

    preamble = rf"\documentclass{{{document_class}}}{before}\input{{numbers}}"
    return compile_tex(folder, rf"{preamble}\begin{{document}}{body}\end{{document}}")


def require_tex_file(name):
    if subprocess.run(["kpsewhich", name], capture_output=True).returncode:
        pytest.skip(f"LaTeX's {name} is not installed")


def test_a_number_prints_in_a_title_in_capitals(tmp_path):
    require_tex_file("amsart.cls")
    title = r"\title{On \result{credit/cases} cases, p\resultis{a_b/s=3/pvalue}}\maketitle Text"
    log, text = with_numbers(tmp_path, title, document_class="amsart")
    assert text, log[-3000:]
    assert "ON 8,210 CASES" in text and "≤" in text and "=" not in text


def test_a_number_prints_in_a_running_head(tmp_path):
    body = r"\section{On \result{credit/cases} cases}Text"
    log, text = with_numbers(tmp_path, body, before=r"\pagestyle{headings}")
    assert text and "ON 8,210 CASES" in text, log[-3000:]


def test_keys_that_differ_only_in_case_are_never_confused(tmp_path):
    log, text = with_numbers(tmp_path, r"\result{age/rows} and \result{Age/rows}")
    assert "11 and 22" in text
    log, text = with_numbers(tmp_path, r"\uppercase{\result{age/rows}}")
    assert text is None and "several keys have" in log.replace("\n", "")


@pytest.mark.parametrize("taken", [r"\newtheorem{result}{Result}", r"\def\resultis{}"])
def test_a_name_that_is_taken_is_an_error_with_the_way_out(tmp_path, taken):
    log, text = with_numbers(tmp_path, "Text", before=taken)
    assert text is None and "is already defined" in log and r"\def\rareindeplongnames{}" in log


def test_the_long_names_leave_a_theorem_alone(tmp_path):
    before = r"\newtheorem{result}{Result}\def\rareindeplongnames{}"
    body = r"\begin{result}Of \rareindepresult{credit/cases} cases.\end{result}"
    log, text = with_numbers(tmp_path, body, before)
    assert text and "Result 1 Of 8,210 cases." in text, log[-3000:]


def test_the_numbers_can_be_read_twice(tmp_path):
    log, text = with_numbers(tmp_path, r"\uppercase{\result{credit/cases}}", r"\input{numbers}")
    assert text and "8,210" in text, log[-3000:]


def test_the_plain_number_can_be_computed_with(tmp_path):
    log, text = with_numbers(tmp_path, r"\the\numexpr 2 * \resultvalue{credit/cases}\relax")
    assert text and "16420" in text, log[-3000:]
    log, text = with_numbers(tmp_path, r"\resultvalue{credit/casse}")
    assert text is None and "There is no result with the key credit/casse" in log


def test_siunitx_reads_the_plain_number_and_keeps_a_bound(tmp_path):
    require_tex_file("siunitx.sty")
    body = r"\num{\resultvalue{credit/cases}} and \num{\resultvalue{a_b/s=3/pvalue}}"
    log, text = with_numbers(tmp_path, body, before=r"\usepackage{siunitx}")
    assert text and re.search("8210 and ≤ ?1.5 ?× ?10.400", text), text or log[-3000:]
