"""Put a generated table between two markers of a docs page."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def replace_section(page: str, section: str, text: str) -> None:
    print(text)
    pattern = re.compile(rf"(?<=<!-- {section} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    updated, count = pattern.subn(lambda _: text + "\n", (DOCS / page).read_text("utf-8"), 1)
    if not count:
        raise ValueError(f"docs/{page} lacks the <!-- {section} --> marker.")
    (DOCS / page).write_text(updated, "utf-8")
