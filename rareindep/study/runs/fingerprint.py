"""Hash the code that a job's script runs, so that the job reruns when that code changes.

Snakemake watches only the script's age, and nothing of the modules that the script imports.
"""

import ast
import functools
import hashlib
import re
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2]

# A choice: 16 hexadecimal digits are 64 bits, too many for two versions to share by chance.
HASH_DIGITS = 16

_NAMES_IN_BRACKETS = r"\((?:[^)#]|#.*)*\)"  # A comment among the names may hold a bracket.
_IMPORT_STATEMENT = re.compile(
    rf"^ *(from rareindep\S* import (?:{_NAMES_IN_BRACKETS}|.*)|import rareindep.*)", re.MULTILINE
)
_TYPE_CHECKING_BLOCK = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


@functools.cache
def fingerprint(script: Path) -> str:
    """Hash the script, and every module of this package that it imports, directly or not."""
    digest = hashlib.sha256(script.read_bytes())
    for module in sorted(modules_of(script)):
        digest.update(module.read_bytes())
    return digest.hexdigest()[:HASH_DIGITS]


def script_hashes(scripts: Path) -> dict[str, str]:
    """Give the fingerprint of each script in a folder, by the script's name."""
    return {script.stem: fingerprint(script) for script in sorted(scripts.glob("*.py"))}


def modules_of(script: Path) -> set[Path]:
    """Find the files of this package's modules that a script imports, directly or not."""
    visited = set()
    waiting = set(_direct_imports(script))

    while waiting:
        module = waiting.pop()
        visited.add(module)
        waiting |= _direct_imports(module) - visited

    return visited


def module_names(script: Path) -> list[str]:
    """List the dotted names of this package's modules that a script imports, directly or not."""
    names = []
    for module in modules_of(script):
        parts = module.relative_to(PACKAGE.parent).with_suffix("").parts
        names.append(".".join(parts).removesuffix(".__init__"))
    return sorted(names)


@functools.cache
def _direct_imports(file: Path) -> frozenset[Path]:
    """Find the files of this package's modules that a file imports when it runs.

    The statements are found by their text, since parsing every module would add a second to
    each start of the workflow.
    """
    source = _TYPE_CHECKING_BLOCK.sub("", file.read_text("utf-8"))

    names = []
    for statement in _IMPORT_STATEMENT.findall(source):
        names += _imported_names(statement)

    # A result uses reporting only to print itself, so a change of layout must not rerun a test.
    if file == PACKAGE / "result.py":
        names = [name for name in names if not name.startswith("rareindep.reporting.")]

    return frozenset(_module_file(name) for name in names if name.startswith("rareindep."))


def _imported_names(statement: str) -> list[str]:
    """List the full dotted names that one import statement brings in."""
    node = ast.parse(statement).body[0]
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]

    assert isinstance(node, ast.Import)
    return [alias.name for alias in node.names]


@functools.cache
def _module_file(dotted_name: str) -> Path:
    """Find the file of a module, or of the module that holds a function, class or constant."""
    path = PACKAGE / dotted_name.removeprefix("rareindep.").replace(".", "/")
    candidates = [
        path / "__init__.py",
        path.with_suffix(".py"),
        path.parent / "__init__.py",
        path.parent.with_suffix(".py"),
    ]

    # Where the file system ignores case, the class `Kernel` would find kernel.py. The folder's
    # listing has the true spelling.
    return next(file for file in candidates if file.is_file() and file in file.parent.iterdir())
