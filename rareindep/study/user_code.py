"""A function or a Kernel in the user's own file, which the config names as `file.py:name`."""

import functools
import hashlib
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from rareindep.statistics.base import Statistic
from rareindep.study.user_imports import CodeFolder, imported_files

FileHashes = tuple[tuple[str, str], ...]  # Each file's path, with the hash of its content.

_HASH_DIGITS = 16  # A choice: 64 bits are too many for two versions to share by chance.


class UserCode(NamedTuple):
    """A reference to the user's code, which a job can load.

    `sources` has the hash of the file, and of each module of the user's that it imports. So an edit
    to any of them reruns the jobs that use it.
    """

    file: str
    name: str
    sources: FileHashes
    is_statistic: bool = False  # such as a Kernel, and not a plain function

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    @classmethod
    def named(cls, reference: str) -> "UserCode":
        """Resolve `file.py:name`. The file is run now, so that a mistake shows before any job."""
        file, _, name = reference.rpartition(":")
        if not (file.endswith(".py") and name.isidentifier() and name.isascii()):
            raise ValueError(f"{reference!r} must have the form file.py:name.")
        if not Path(file).is_file():
            raise ValueError(f"{file} does not exist.")

        code = cls(file, name, hash_files([file]))
        target = code.load()
        is_statistic = isinstance(target, Statistic)
        if isinstance(target, type) or not (callable(target) or is_statistic):
            raise ValueError(f"{reference} is neither a function nor a Kernel.")

        # Only now is it known which folders the file adds to `sys.path`.
        path = Path(file).resolve()
        modules = imported_files(path, _code_folder(path.parent).paths)
        return code._replace(sources=code.sources + hash_files(modules), is_statistic=is_statistic)

    def load(self) -> Any:
        """Return the function or Kernel itself. Its file is run once in each process.

        An import within a function finds the modules beside the file that was last loaded. So load
        it again before a call, if other code of the user's was loaded in between.
        """
        _check_unchanged_once(self.sources)
        path = Path(self.file).resolve()
        _code_folder(path.parent).activate()

        _, file_hash = self.sources[0]
        module = _run_as_module(self.file, path, file_hash)
        if not hasattr(module, self.name):
            raise ValueError(f"{self.file} has nothing named {self.name}.")
        return getattr(module, self.name)


def is_reference(name: str) -> bool:
    """Tell whether a name in the config is meant as `file.py:name`, even if it lacks a part."""
    return ":" in name or name.endswith(".py")


def hash_files(files: Iterable[str]) -> FileHashes:
    """Hash each of these files of the user's, or say which of them cannot be read."""
    hashes = []
    for file in files:
        try:
            with Path(file).open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256")
        except FileNotFoundError:
            raise ValueError(f"{file} does not exist.") from None
        except OSError as error:
            raise ValueError(f"{file} cannot be read as a file ({error.strerror}).") from None
        hashes.append((file, digest.hexdigest()[:_HASH_DIGITS]))
    return tuple(hashes)


def check_unchanged(hashes: FileHashes) -> None:
    """Refuse to go on if one of these files no longer has its hash."""
    for file, digest in hashes:
        if hash_files([file]) != ((file, digest),):
            raise ValueError(f"{file} has changed since this run began. Run again.")


_check_unchanged_once = functools.cache(check_unchanged)
# Files in one folder share their modules, as they would in any Python program.
_code_folder = functools.cache(CodeFolder)


@functools.cache
def _run_as_module(file: str, path: Path, file_hash: str) -> ModuleType:
    """Run the user's file as a module. `file` is how the config spells its `path`."""
    # The hash in its name keeps the module apart from any other with the same file name.
    module = ModuleType(f"{path.stem}_{file_hash}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module

    try:
        with _code_folder(path.parent).running_a_file():
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f", at line {lines[-1]}" if lines else ""
        raise ValueError(f"{file} cannot be loaded{where}: {error!r}") from None
    return module
