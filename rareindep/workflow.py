"""Where the workflow's files lie, and whether it can run on this platform."""

import importlib.util
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# Inside an installed package, or else the checkout.
ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
SNAKEFILE = str(ROOT / "Snakefile")


def check_workflow_runs_here() -> None:
    if importlib.util.find_spec("fcntl") is None:
        raise OSError(
            "The workflow needs the file locks of Linux or macOS, so on Windows run it in WSL. "
            "The library, and the commands test, screen and plan, do not need them."
        )
