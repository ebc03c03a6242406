"""A signal to the command alone stops the whole run, and each process may tidy up."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

# Three processes stand for the command, Snakemake and a job. Each starts the next.
CHAIN = """
import subprocess, sys, time
from rareindep.study.runs.stopping import call_snakemake, interrupted_with_descendants

role = sys.argv[1]
if role == "command":
    sys.exit(call_snakemake([sys.executable, __file__, "snakemake"]))

with interrupted_with_descendants():
    try:
        if role == "snakemake":
            subprocess.Popen([sys.executable, __file__, "job"])
        else:
            print("running", flush=True)
        for _ in range(600):
            time.sleep(0.1)
    except KeyboardInterrupt:
        time.sleep(0.1)  # A second interruption would land here.
        sys.stdout.write(role + " ")
"""


@contextmanager
def running_chain(folder, ignored=()):
    def set_signals():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)

    (folder / "chain.py").write_text(CHAIN)
    with subprocess.Popen(
        [sys.executable, folder / "chain.py", "command"],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=set_signals,
    ) as command:
        try:
            assert command.stdout.readline() == "running\n"
            yield command
        finally:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGHUP),
        (os.kill, signal.SIGINT),
        (os.killpg, signal.SIGINT),  # Ctrl-C
        (os.killpg, signal.SIGHUP),  # a closed terminal
    ],
)
def test_a_signal_stops_snakemake_and_its_job(send, number, tmp_path):
    with running_chain(tmp_path) as command:
        send(command.pid, number)
        assert sorted(command.stdout.read().split()) == ["job", "snakemake"]
        assert command.wait() == 128 + number


def test_under_nohup_in_a_script_only_kill_stops_the_run(tmp_path):
    with running_chain(tmp_path, ignored=[signal.SIGINT, signal.SIGHUP]) as command:
        os.killpg(command.pid, signal.SIGHUP)
        command.terminate()
        assert sorted(command.stdout.read().split()) == ["job", "snakemake"]
        assert command.wait() == 128 + signal.SIGTERM
