"""Stop a run and all its jobs after Ctrl-C, `kill`, or the loss of its terminal.

Ctrl-C sends SIGINT to every process of a run, but `kill` signals only one. So each passes a signal
on as SIGINT: the command to Snakemake, and Snakemake to its jobs.
"""

import math
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import psutil

# A process may get one request twice, directly and passed on, and the second must not cut short its
# tidying up. A later signal is a new request. The length is a choice.
_SECONDS_OF_ONE_REQUEST = 1


def call_snakemake(command: list[str]) -> int:
    """Run Snakemake, pass signals on to it, and wait until it has tidied up. Give its exit status.

    After a signal the status is 128 plus the signal's number, as in a shell.
    """
    received: list[int] = []
    snakemake = None

    def pass_on(number: int) -> None:
        if snakemake is None:  # It has not started yet.
            raise KeyboardInterrupt
        received.append(number)
        snakemake.send_signal(signal.SIGINT)

    with _on_signals([signal.SIGINT, signal.SIGTERM, signal.SIGHUP], pass_on):
        snakemake = subprocess.Popen(command)
        status = snakemake.wait()

    return 128 + received[0] if received else status


def interrupted_with_descendants() -> AbstractContextManager[None]:
    """Let SIGINT and SIGHUP act as Ctrl-C, on this process and on all that it has started.

    SIGTERM keeps its meaning to Snakemake itself, which then lets the running jobs finish.
    """

    def interrupt(number: int) -> None:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):  # It may have ended since it was listed.
                process.send_signal(signal.SIGINT)
        raise KeyboardInterrupt

    return _on_signals([signal.SIGINT, signal.SIGHUP], interrupt)


@contextmanager
def _on_signals(numbers: list[signal.Signals], action: Callable[[int], None]) -> Iterator[None]:
    """Call `action` with the signal's number, once for each request to stop within the block."""
    if threading.current_thread() is not threading.main_thread():  # Only that one gets signals.
        yield
        return

    last_request = -math.inf

    def handle(number: int, frame: object) -> None:
        nonlocal last_request
        if time.monotonic() - last_request > _SECONDS_OF_ONE_REQUEST:
            last_request = time.monotonic()
            action(number)

    # A run under nohup must go on ignoring SIGHUP. But SIGINT is handled even where it was ignored,
    # as in a script's background, or the processes started here would ignore it too.
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers = [number for number in numbers if number != signal.SIGHUP]

    earlier_handlers = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
