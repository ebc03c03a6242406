"""A hash of the library code that a script runs, since Snakemake watches only the script."""

import ast
import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


@functools.cache
def fingerprint(script: Path) -> str:
    """Hash every module that the script imports, directly or not."""
    found, waiting = set(), set(_imports(script))
    while waiting:
        found.add(module := waiting.pop())
        waiting |= _imports(module) - found
    digest = hashlib.sha256()
    for module in sorted(found):
        digest.update(module.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _imports(file: Path) -> frozenset[Path]:
    names = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return frozenset(_source(name) for name in names if name.startswith("rareindep."))


def _source(name: str) -> Path:
    """The file of a module, or of the module that holds a name."""
    path = PACKAGE.joinpath(*name.split(".")[1:])
    candidates = (
        p for stem in (path, path.parent) for p in (stem / "__init__.py", stem.with_suffix(".py"))
    )
    # Matching the listing keeps class `Kernel` from finding kernel.py where case is ignored.
    return next(p for p in candidates if p.is_file() and p in p.parent.iterdir())
