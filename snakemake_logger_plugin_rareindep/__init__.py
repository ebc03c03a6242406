"""`snakemake --logger rareindep`: one progress display, the failed jobs' logs, and the summary.

Snakemake finds a plugin by this package's name and imports it at every start, so it stands apart
from rareindep and loads little. Snakemake's own log file is written as always.
"""

import sys
from logging import WARNING, LogRecord
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

if TYPE_CHECKING:
    from rich.progress import Progress

# These keep a run without a terminal within a screen of 50 lines.
_PROGRESS_LINES, _LOGS_SHOWN, _LINES_PER_LOG = 5, 2, 7
_SAID_BY_THE_SUMMARY = ("Exiting because a job", "At least one job did not complete")


class LogHandler(LogHandlerBase):
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._is_running, self._steps_shown = False, 0
        self._held: list[str] = []  # to be printed last
        self._running: dict[int, str] = {}
        self._logs_shown: set[str] = set()
        self._bar: Progress | None = None

    @property
    def writes_to_stream(self) -> bool:
        """Where it does not, Snakemake prints as it always does."""
        return not (self.common_settings.dryrun or self.common_settings.verbose)

    def emit(self, record: LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if not self.writes_to_stream:
            return
        if event == LogEvent.WORKFLOW_STARTED or "is_summary" in fields:
            self._held = [self.format(record)] if "is_summary" in fields else []
            self._is_running = True
        elif event == LogEvent.RUN_INFO and "stats" in fields:
            self._show_progress(0, fields["stats"]["total"])
        elif event == LogEvent.PROGRESS:
            self._show_progress(fields["done"], fields["total"])
        elif event == LogEvent.JOB_INFO:
            self._note_job(fields["jobid"], fields["rule_name"])
        elif event == LogEvent.JOB_FINISHED:
            self._note_job(fields["job_id"], None)
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR):
            for job in fields.get("job_error_info", [fields]):
                self._show_failure(job)
        elif record.levelno >= WARNING:
            text = self.format(record)
            is_a_jobs = fields.get("exception") == "RuleException"  # its log says more
            if not is_a_jobs and not any(said in text for said in _SAID_BY_THE_SUMMARY):
                self._print(text)
        elif not self._is_running:  # such as the output of --lint, if no run follows
            self._held.append(self.format(record))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
        for text in self._held:
            self._print(text)
        self._held = []
        super().close()

    def _print(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def _show_progress(self, done: int, total: int) -> None:
        if sys.stderr.isatty():
            self._bar = self._bar or _started_bar()
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        elif not done:
            self._print(f"Running {total} jobs.")
        elif (steps := _PROGRESS_LINES * done // total) > self._steps_shown:
            self._steps_shown = steps
            self._print(f"{done} of {total} jobs done.")

    def _note_job(self, number: int, rule: str | None) -> None:
        if rule:
            self._running[number] = rule
        else:
            self._running.pop(number, None)
        if self._bar:
            rules = ", ".join(dict.fromkeys(self._running.values()))
            self._bar.update(self._bar.task_ids[0], description=rules[:40])

    def _show_failure(self, job: dict[str, Any]) -> None:
        self._note_job(job["jobid"], None)
        for log in job["log"][:1]:
            lines = (
                Path(log).read_text("utf-8", "replace").splitlines() if Path(log).is_file() else []
            )
            if lines and lines[-1] not in self._logs_shown and len(self._logs_shown) < _LOGS_SHOWN:
                self._logs_shown.add(lines[-1])
                shown = "\n".join(f"  {line}" for line in lines[-_LINES_PER_LOG:])
                self._print(f"A job of rule {job['rule_name']} failed. {log} ends:\n{shown}")


def _started_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = BarColumn(), MofNCompleteColumn(), "jobs", TimeElapsedColumn(), "{task.description}"
    bar = Progress(*columns, console=Console(stderr=True, soft_wrap=True), refresh_per_second=4)
    bar.add_task("")
    bar.start()
    return bar
