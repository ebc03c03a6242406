"""The modules that the user's code imports: which files they are, and whose they are.

Python keeps one module of each name. So that `a/design.py` and `b/test.py` can each have their own
`helpers.py`, only one folder's modules are in `sys.modules` at a time.
"""

import ast
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import ClassVar


class CodeFolder:
    """A folder of the user's code, with the modules of the user's that this code has imported.

    `paths` are where those are looked for: the folder itself, any that its code has added to
    `sys.path`, and last the working folder.
    """

    _active: ClassVar["CodeFolder | None"] = None

    def __init__(self, folder: Path) -> None:
        self.paths = [folder, Path.cwd()]
        self._modules: dict[str, ModuleType] = {}
        self._foreign_names: set[str] = set()

    def activate(self) -> None:
        """Let `import` find this folder's modules, and no other's, until another is activated."""
        previous = CodeFolder._active
        if previous is self:
            return
        if previous:
            previous._set_aside()

        self._foreign_names = set(sys.modules)
        sys.modules.update(self._modules)
        self._put_paths_last()
        CodeFolder._active = self

    @contextmanager
    def running_a_file(self) -> Iterator[None]:
        """Search this folder first meanwhile, as Python does for a script."""
        self.activate()
        sys.path.insert(0, str(self.paths[0]))
        earlier_entries = set(sys.path)

        # Python's cached bytecode would miss an edit within the same second.
        bytecode_was_off = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            sys.dont_write_bytecode = bytecode_was_off

            # A library may add a folder as well, which lies within the installation.
            added = [Path(entry).resolve() for entry in sys.path if entry not in earlier_entries]
            installation = Path(sys.prefix).resolve()
            self.paths[-1:-1] = [path for path in added if not path.is_relative_to(installation)]
            self._put_paths_last()

    def _put_paths_last(self) -> None:
        """Put the paths where a function can still import from them, but none hides a library."""
        self._remove_paths()
        sys.path += map(str, self.paths)

    def _remove_paths(self) -> None:
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() not in self.paths]

    def _set_aside(self) -> None:
        """Take this folder's modules out of `sys.modules`, and its paths out of `sys.path`."""
        new_names = set(sys.modules) - self._foreign_names
        top_level_names = {name for name in new_names if "." not in name and self._holds(name)}
        names = [name for name in new_names if name.split(".")[0] in top_level_names]

        self._modules = {name: sys.modules.pop(name) for name in names}
        self._remove_paths()

    def _holds(self, name: str) -> bool:
        """Tell whether the imported module or package of this name lies in one of the paths."""
        spec = getattr(sys.modules[name], "__spec__", None)
        if spec is None:
            return False

        if spec.submodule_search_locations:
            locations = list(spec.submodule_search_locations)
        else:
            locations = [spec.origin] if spec.has_location else []
        return any(Path(location).parent.resolve() in self.paths for location in locations)


def imported_files(file: Path, paths: Sequence[Path]) -> list[str]:
    """List the files in `paths` that `file` imports, directly or through others, even in functions.

    They are named from the working folder, so that a project may move.
    """
    visited = set()
    waiting = [file]
    while waiting:
        source_file = waiting.pop()
        if source_file in visited:
            continue

        visited.add(source_file)
        for name in _imported_names(source_file.read_bytes()):
            for folder in paths:
                waiting += _files_of_module(folder, name)

    return sorted(os.path.relpath(path) for path in visited - {file})


def _files_of_module(folder: Path, name: str) -> list[Path]:
    """List the files of the module or package of this name in `folder`. A library has none.

    A package needs no `__init__.py`. It counts whole, which covers its relative imports.
    """
    candidates = [folder / f"{name}.py", *(folder / name).rglob("*.py")]
    return [path for path in candidates if path.is_file() and not _is_hidden(path, folder)]


def _is_hidden(path: Path, folder: Path) -> bool:
    """Tell whether a file is one that no import can name, such as an editor's backup."""
    return any(part.startswith(".") for part in path.relative_to(folder).parts)


def _imported_names(source: bytes) -> set[str]:
    """Name the top-level modules that this source imports, apart from rareindep itself."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # Importing the file will say so.
        return set()

    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
        elif isinstance(node, ast.Call):
            names += _names_imported_by_call(node)

    top_level_names = {name.split(".")[0] for name in names}
    return {name for name in top_level_names if name.isidentifier() and name != "rareindep"}


def _names_imported_by_call(call: ast.Call) -> list[str]:
    """List the texts in a call such as `import_module(f"laws.{law}")`, which name its package."""
    function_name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    if function_name not in ("import_module", "__import__"):
        return []

    constants = [node.value for node in ast.walk(call) if isinstance(node, ast.Constant)]
    return [constant for constant in constants if isinstance(constant, str)]
