"""How people spell numbers, truth values, dates and missing values in text cells."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

SPREADSHEET_ERRORS = {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?"}
MISSING_LABELS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "null", "$null$", "\\n", "?", "."} | SPREADSHEET_ERRORS
)
# In a label column these can be real classes: no adverse event, a negative result.
MISSING = MISSING_LABELS | {"none", "missing", "-", "--", "..", "\N{EN DASH}", "\N{EM DASH}"}

_TRUE = pa.array(["true", "wahr", "vrai", "verdadero", "vero", "waar"])
_FALSE = pa.array(["false", "falsch", "faux", "falso", "onwaar"])
_NULL = pa.scalar(None, pa.string())
_OTHER_MARK = {".": ",", ",": "."}
_CURRENCY = r"\p{Sc}"


def _number_pattern(decimal: str) -> str:
    group = f"[{_OTHER_MARK[decimal]} ']"
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    digits = rf"({whole})([{decimal}]\d*)?|[{decimal}]\d+"
    return rf"(?i)^[+-]?(({digits})(e[+-]?\d+)?|({digits}) ?%|inf|infinity)$"


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _OTHER_MARK}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?$"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = rf"(?i)^(\d+[-/.]\d+[-/.]\d+|\d\d?:\d\d|(\d+[-/. ]+)?{_MONTH}[-/., ]+\d)"
_FULL_WIDTH = r"^[\x{FF01}-\x{FF5E}\d.,+-]+$"
_NEEDS_RESPELLING = r"[^\w.,+-]|-$"
_RESPELLINGS = (
    (r"[\s\p{Zs}]+", " "),
    (r"^'|\p{Cf}", ""),
    (r'^="(.*)"$', r"\1"),
    ("[\N{MINUS SIGN}\N{EN DASH}]", "-"),
    ("\N{RIGHT SINGLE QUOTATION MARK}", "'"),
    (rf"^([-+(]?){_CURRENCY} ?|(\d) ?{_CURRENCY}$", r"\1\2"),
    (r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", r"-\1\2"),  # negative amounts in accounts
)


class Cells:
    """A column of text, trimmed, with nulls for missing values and signs spelled one way."""

    def __init__(self, raw: pa.Array, missing: pa.Array) -> None:
        text = trimmed(raw, missing)
        if pc.match_substring_regex(text, _NEEDS_RESPELLING).true_count:
            # Only there, because the same normal form would turn 10² into 102.
            is_full_width = pc.match_substring_regex(text, _FULL_WIDTH)
            text = pc.if_else(is_full_width, pc.utf8_normalize(text, "NFKC"), text)
            for pattern, replacement in _RESPELLINGS:
                text = pc.replace_substring_regex(text, pattern, replacement)
        self.text = text

    def is_number(self, decimal: str) -> pa.Array:
        return pc.match_substring_regex(self.text, _NUMBER[decimal])

    def is_ambiguous(self) -> pa.Array:
        """Which cells, like 1,234 and 1.234, are different numbers under the two decimal marks."""
        return pc.match_substring_regex(self.text, _AMBIGUOUS)

    def is_date(self) -> pa.Array:
        return pc.match_substring_regex(self.text, _DATE)

    def proven_decimal(self) -> str | None:
        """The decimal mark under which more cells are numbers, if there is one."""
        points, commas = self.is_number(".").true_count, self.is_number(",").true_count
        return None if points == commas else "." if points > commas else ","

    def replace_truth_values(self) -> int:
        """Turn true and false into 1 and 0, and return how many there were."""
        lower = pc.utf8_lower(self.text)
        true, false = pc.is_in(lower, _TRUE), pc.is_in(lower, _FALSE)
        self.text = pc.if_else(true, "1", pc.if_else(false, "0", self.text))
        return true.true_count + false.true_count

    def is_grouped(self, decimal: str) -> pa.Array:
        return pc.match_substring(self.text, _OTHER_MARK[decimal])

    def numbers(self, decimal: str) -> pa.Array:
        """The values, given that every cell is a number."""
        text = pc.replace_substring_regex(self.text, rf"[{_OTHER_MARK[decimal]} ']|^\+", "")
        text = pc.replace_substring(pc.replace_substring(text, decimal, "."), "%", "e-2")
        return text.cast(pa.float64())


def trimmed(raw: pa.Array, missing: pa.Array) -> pa.Array:
    """The cells without padding, and null where they spell a missing value."""
    text = pc.utf8_trim_whitespace(raw)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), missing), _NULL, text)


def as_text(cells: pa.Array) -> pa.Array:
    """Cells of any plain type as text, which is empty where one is null or NaN."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
        # Arrow would write 1e+15 and larger ids with an exponent.
        if pc.all(
            pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**63))
        ).as_py():
            cells = cells.cast(pa.int64(), safe=False)
    return cells.cast(pa.string()).fill_null("")


def missing_spellings(extra: Iterable[str]) -> pa.Array:
    return pa.array(sorted(MISSING | {word.strip().lower() for word in extra}))


def first(flags: pa.Array) -> int:
    return pc.index(flags, True).as_py()
