"""Attach a Run to Snakemake.

Snakemake's own onstart, onsuccess and onerror are skipped in a module and after Ctrl-C, and come
only once the jobs are planned. So this wraps the two methods by which Snakemake 9 starts to work.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from snakemake.logging import logger

from rareindep.study.runs.launching import forked_jobs
from rareindep.study.runs.locks import sole_lock
from rareindep.study.runs.outcome import JobRecord
from rareindep.study.runs.run import Run
from rareindep.study.settings import Settings


def attach_run(workflow: Any, root: Path, settings: Settings) -> Run:
    """A module's Snakefile is read once per `use rule`; equal settings then share one Run."""
    if not hasattr(workflow, "rareindep_runs"):
        workflow.rareindep_runs = {}
        workflow.execute = _executing(workflow, workflow.execute, root)
        workflow.create_report = _reporting(workflow, workflow.create_report)
    run = Run(root, settings, main=workflow.is_main_process)
    return workflow.rareindep_runs.setdefault(repr(settings), run)


def _executing(workflow: Any, execute: Callable[..., Any], root: Path) -> Callable[..., Any]:
    def wrapped(executor_plugin: Any, **options: Any) -> Any:
        runs, kind = workflow.rareindep_runs.values(), executor_plugin.common_settings
        with ExitStack() as stack:
            with _exiting_on_error():
                if not workflow.is_main_process:
                    for run in runs:
                        run.check_settings_are_the_main_runs()
                elif not kind.dryrun_exec:
                    for folder in {run.results.resolve(): run.results for run in runs}.values():
                        stack.enter_context(sole_lock(folder))
                    stack.enter_context(_summarised(workflow))
                    for run in runs:
                        stack.enter_context(run.keeping_results_true(trust_files=kind.touch_exec))
                    stack.enter_context(forked_jobs(root / "workflow" / "scripts"))
            return execute(executor_plugin=executor_plugin, **options)

    return wrapped


@contextmanager
def _summarised(workflow: Any) -> Iterator[None]:
    jobs, succeeded = JobRecord(), False
    logger.addHandler(jobs)
    try:
        yield
        succeeded = True
    finally:
        logger.removeHandler(jobs)
        lines = list(jobs.lines(succeeded))
        lines += [
            f"Snakemake's log: {os.path.relpath(p)}" for p in workflow.logger_manager.get_logfile()
        ]
        try:
            with _exiting_on_error():
                lines += [line for run in workflow.rareindep_runs.values() for line in run.close()]
        finally:
            logger.info("\n".join(["", *lines]), extra={"is_summary": True})


def _reporting(workflow: Any, create_report: Callable[..., Any]) -> Callable[..., Any]:
    def wrapped(**options: Any) -> Any:
        with _exiting_on_error():
            for run in workflow.rareindep_runs.values():
                run.check_nothing_is_stale()
        return create_report(**options)

    return wrapped


@contextmanager
def _exiting_on_error() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
