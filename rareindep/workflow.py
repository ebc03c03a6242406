"""Where the workflow runs. The library and the other commands need nothing of the platform."""

import importlib.util


def check_workflow_runs_here() -> None:
    if importlib.util.find_spec("fcntl") is None:
        raise OSError(
            "The workflow needs the file locks of Linux or macOS, so on Windows run it in WSL. "
            "The library, and the commands test, screen and plan, do not need them."
        )
