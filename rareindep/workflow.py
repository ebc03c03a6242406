"""Where the workflow's files lie, and whether it can run on this platform."""

import importlib.util
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# An installed package carries the workflow's files in this folder. A checkout has them at its top.
_INSTALLED_ROOT = _PACKAGE / "_workflow"
ROOT = _INSTALLED_ROOT if _INSTALLED_ROOT.is_dir() else _PACKAGE.parent
SNAKEFILE = str(ROOT / "Snakefile")
# The numbers of one full run at the paper's settings, laid out as in a results folder.
REFERENCE = ROOT / "workflow" / "reference"


def check_workflow_runs_here() -> None:
    """Raise an OSError on a platform without `fcntl`, the module for Unix's file locks."""
    if importlib.util.find_spec("fcntl") is None:
        raise OSError(
            "The workflow needs the file locks of Linux or macOS, so on Windows run it in WSL. "
            "The library, and the commands test, screen and plan, do not need them."
        )
