"""Fill a template. LaTeX ones use <% %> and << >>, since LaTeX has its own use for braces."""

from pathlib import Path
from typing import Any

import jinja2

from rareindep.reporting.latex import latex_escape
from rareindep.study import store


def render(template: str, output: str, **values: Any) -> None:
    environment = jinja2.Environment(
        *("<%", "%>", "<<", ">>", "<#", "#>"),
        loader=jinja2.FileSystemLoader(Path(template).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["tex"] = latex_escape
    store.write_text(output, environment.get_template(Path(template).name).render(values))
