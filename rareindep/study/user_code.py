"""A function or a Kernel in the user's own file, which the config names as `file.py:name`."""

import ast
import functools
import hashlib
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from rareindep.statistics import STATISTICS, resolve
from rareindep.statistics.base import Statistic


class UserCode(NamedTuple):
    """`sources` has the hash of the file, and of each module beside it that it imports."""

    file: str
    name: str
    sources: tuple[tuple[str, str], ...]
    is_statistic: bool = False  # such as a Kernel, and not a plain function

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    @classmethod
    def named(cls, reference: str) -> "UserCode":
        """Run the file, so that a mistake in it is found before any job starts."""
        file, _, name = reference.rpartition(":")
        if not (file.endswith(".py") and name.isidentifier() and name.isascii()):
            raise ValueError(f"{reference!r} must have the form file.py:name.")
        if not Path(file).is_file():
            raise ValueError(f"{file} does not exist.")
        code = cls(file, name, _hashes(file))
        found = code.load()
        if isinstance(found, type) or not (callable(found) or isinstance(found, Statistic)):
            raise ValueError(f"{reference} is neither a function nor a Kernel.")
        return code._replace(is_statistic=isinstance(found, Statistic))

    def load(self) -> Any:
        module = _module(self.file, self.sources)
        if not hasattr(module, self.name):
            raise ValueError(f"{self.file} has nothing named {self.name}.")
        return getattr(module, self.name)


def is_reference(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def named_statistics(names: Iterable[str]) -> dict[str, UserCode | None]:
    """Each under the name that files and tables use, with its code if it is the user's."""
    found: dict[str, UserCode | None] = {}
    for name in names:
        if code := UserCode.named(name) if is_reference(name) else None:
            name = code.name
            if name.lower() in STATISTICS:
                raise ValueError(f"{code} has the name of a built-in statistic; choose another.")
        else:
            resolve(name)
        if name.casefold() in map(str.casefold, found):
            raise ValueError(f"two statistics are named {name}.")
        found[name] = code
    return found


@functools.cache
def _module(file: str, sources: tuple[tuple[str, str], ...]) -> ModuleType:
    if _hashes(file) != sources:
        raise ValueError(f"{file} has changed since this run began. Run again.")
    path = Path(file).resolve()
    module = ModuleType(f"{path.stem}_{sources[0][1]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Python's cached bytecode would miss an edit within the same second.
    was_off, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", at line {lines[-1]}" if lines else ""
        raise ValueError(f"{file} cannot be loaded{where}: {error!r}") from None
    finally:
        # Last, so that a function can still import its neighbours, but none hides a library.
        sys.path.remove(str(path.parent))
        sys.path.append(str(path.parent))
        sys.dont_write_bytecode = was_off
    return module


def _hashes(file: str) -> tuple[tuple[str, str], ...]:
    folder, found, waiting = Path(file).parent, dict[str, str](), [Path(file)]
    while waiting:
        if str(path := waiting.pop()) not in found:
            found[str(path)] = hashlib.sha256(source := path.read_bytes()).hexdigest()[:16]
            for name in _imported(source):
                is_package = (folder / name / "__init__.py").is_file()
                beside = (folder / name).rglob("*.py") if is_package else folder.glob(f"{name}.py")
                waiting += sorted(beside)
    return tuple(found.items())


def _imported(source: bytes) -> list[str]:
    """The top-level modules that this source imports, apart from rareindep itself."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:  # loading it will say so
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return sorted({name.split(".")[0] for name in names} - {"rareindep"})
