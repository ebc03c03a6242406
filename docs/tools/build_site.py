"""Build the manual into a folder: `python docs/tools/build_site.py site`. Any warning fails it."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main as sphinx_build

ROOT = Path(__file__).resolve().parents[2]
_PARTS = {
    "1-paper": "Regenerate the paper",
    "2-workflow": "Run a study of your own",
    "3-your-data": "Test your own data",
    "4-reference": "Look something up",
    "5-evidence": "Why it can be trusted",
}


def stage(source: Path) -> None:
    """Lay the pages out as in the repository, with the README as the front page."""
    shutil.copytree(ROOT / "docs", source / "docs")
    for name in ("CHANGELOG.md", "CONTRIBUTING.md", "CITATION.cff", "config.yaml"):
        shutil.copy(ROOT / name, source)
    (source / "results").mkdir()
    for name in ("README.md", "figure1.png"):
        shutil.copy(ROOT / "results" / name, source / "results")
    front = (ROOT / "README.md").read_text("utf-8")
    contents = front.partition("## Manual")[2]  # which gives the menu its order
    menu = {
        caption: list(dict.fromkeys(re.findall(rf"\((docs/{folder}/[\w-]+)\.md", contents)))
        for folder, caption in _PARTS.items()
    }
    menu[_PARTS["1-paper"]].append("results/README")
    menu["The project"] = ["CHANGELOG", "CONTRIBUTING", "docs/architecture"]
    for caption, pages in menu.items():
        listed = "\n".join(pages)
        front += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"
    (source / "index.md").write_text(front, "utf-8")


def build(target: Path) -> int:
    with tempfile.TemporaryDirectory() as folder:
        stage(source := Path(folder, "source"))
        options = ["--fail-on-warning", "--quiet", "--doctree-dir", f"{folder}/doctrees"]
        return sphinx_build([*options, "-c", str(ROOT / "docs/tools"), str(source), str(target)])


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1])))
