"""Which jobs finished and which failed, for the summary at the end of a run."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

_FAILURES_SHOWN = 3


class JobRecord(logging.Handler):
    """Learns from Snakemake's log which jobs finished, and which failed their last attempt."""

    def __init__(self) -> None:
        super().__init__()
        self.finished = 0
        self._failed: dict[int, dict[str, Any]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if event == LogEvent.JOB_FINISHED:
            self.finished += 1
            self._failed.pop(fields["job_id"], None)
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR):
            self._failed |= {job["jobid"]: job for job in fields.get("job_error_info", [fields])}

    def lines(self, succeeded: bool) -> Iterator[str]:
        if succeeded:
            yield f"Finished {self.finished} jobs." if self.finished else "Nothing to be done."
            return
        yield f"The run did not finish. Jobs done: {self.finished}. Failed: {len(self._failed)}."
        for job in list(self._failed.values())[:_FAILURES_SHOWN]:
            log = next(iter(job["log"]), None)
            yield (
                f"  {job['rule_name']}: {_error_in(Path(log))} ({log})"
                if log
                else f"  {job['rule_name']}"
            )


def _error_in(log: Path) -> str:
    """The first line of a foreseen error, and else the last line of a traceback."""
    lines = log.read_text("utf-8", "replace").splitlines() if log.is_file() else []
    errors = [line.removeprefix("Error: ") for line in lines if line.startswith("Error: ")]
    return (errors or [line for line in lines if line] or ["it left no message"])[-1][:300]
