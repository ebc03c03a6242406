"""Threads for loops that release the GIL, with results in a fixed order."""

import functools
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SECONDS_BETWEEN_LINES = 10  # of progress in a log. It is a choice.


class cached_without_lock(functools.cached_property[Outcome]):
    """A cached property that threads may compute at once, each for an object of its own.

    In Python 3.11 the usual one has a single lock for all objects of a class, so that threads would
    take turns at their passes over the pairs. Later versions have no lock.
    """

    def __init__(self, function: Callable[[Any], Outcome]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


class _BlasLimit:
    """A context that holds BLAS to one thread for as long as any caller is inside.

    The limit applies to the whole process, and callers may be nested or on several threads. So the
    first to enter sets it, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_callers = 0
        self._limiter: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        """Search the process for its BLAS libraries, once, when a limit is first needed."""
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_callers == 0:
                self._limiter = self._controller.limit(limits=1, user_api="blas")
            self._n_callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_callers -= 1
            if self._n_callers == 0:
                self._limiter.restore_original_limits()


single_threaded_blas = _BlasLimit()


class _ProgressLines:
    """Progress for a log, where a bar cannot be redrawn: a line now and then."""

    def __init__(self, title: str, total: float) -> None:
        self._title = title
        self._total = total
        self._done = 0.0
        self._last_line_time = time.monotonic()

    def advance(self, amount: float) -> None:
        self._done += amount
        if time.monotonic() - self._last_line_time >= _SECONDS_BETWEEN_LINES:
            self.write("so far")

    def write(self, state: str) -> None:
        share = self._done / self._total if self._total else 1
        print(f"{self._title}: {share:.0%} {state}", file=sys.stderr, flush=True)
        self._last_line_time = time.monotonic()


@dataclass(frozen=True)
class Workers:
    """How a long computation is run.

    Attributes
    ----------
    threads
        How many tasks run at once.
    progress
        Whether to show a progress bar.
    """

    threads: int = 1
    progress: bool = False

    def map(self, function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[Outcome]:
        """Apply a function to each task on the threads, and yield the results in the tasks' order.

        Sums of the results thus do not depend on the number of threads. BLAS starts no threads of
        its own meanwhile.
        """
        with single_threaded_blas:
            if self.threads == 1 or len(tasks) == 1:
                yield from map(function, tasks)
                return

            # Few tasks are started ahead, so that few results wait in memory, and little work is
            # lost if the caller stops early.
            most_pending = 2 * self.threads
            pending: deque[Future[Outcome]] = deque()
            executor = ThreadPoolExecutor(self.threads)
            try:
                for task in tasks:
                    pending.append(executor.submit(function, task))
                    if len(pending) > most_pending:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                executor.shutdown(cancel_futures=True)

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yield a function that advances a progress bar on standard error towards `total`.

        Without `progress` there is no bar, and the function does nothing. A log gets lines instead.
        """
        if not self.progress:
            yield lambda _: None
            return

        is_notebook = "ipykernel" in sys.modules
        if not (sys.stderr.isatty() or is_notebook):
            lines = _ProgressLines(title, total)
            yield lines.advance
            lines.write("and finished")  # Permutations may stop early.
            return

        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        with Progress(console=console, transient=console.is_terminal) as progress:
            task = progress.add_task(title, total=total)
            yield lambda amount: progress.advance(task, amount)
