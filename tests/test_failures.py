"""Runs that are killed, starved of disk, or given half a file."""

import hashlib
import os
import resource
import shutil
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from running import OFFLINE, ROOT, own_data, payments, read_tsv, snakemake, snakemake_command

import rareindep as ri
from rareindep.study import store
from rareindep.study.frames import read_frame
from rareindep.study.settings import load_settings
from rareindep.study.simulation.grid import batch_settings
from rareindep.study.simulation.replicate import run_chunk

SUMMARY = "results/summary/mine.tsv"


def expected_statistic(frame):
    kept = frame.dropna()
    x = kept[["amount"]]
    return pytest.approx(ri.rit(x, kept.fraud, standardize=True).statistic, rel=1e-10)


@contextmanager
def killed(folder, config, target, when):
    """Start a run, wait for the moment, and kill all its processes on leaving the block."""
    command, deadline = snakemake_command(folder, config, target), time.monotonic() + 120
    run = subprocess.Popen(command, cwd=folder, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        while not when():
            assert run.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.01)
        yield
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert not (folder / target).exists()


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            host.starts.append(start)
            if host.content is None:
                return self.send_error(404)
            size = len(host.content)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", size - start)
            self.send_header("Content-Range", f"bytes {start}-{size - 1}/{size}")
            self.send_header("ETag", '"1"')
            self.end_headers()
            if host.stalls:
                self.wfile.write(host.content[: size // 2])
                return done.wait(120)
            return self.wfile.write(host.content[start:])

        def log_message(self, *_):
            pass

    host, done = ThreadingHTTPServer(("127.0.0.1", 0), Handler), threading.Event()
    host.starts, host.content, host.stalls = [], None, False
    host.url = f"http://127.0.0.1:{host.server_port}/data.csv"
    threading.Thread(target=host.serve_forever, daemon=True).start()
    yield host
    done.set()
    host.shutdown()


def test_killed_in_a_download(server, tmp_path):
    frame = payments(150_000, 100).drop(columns="age")
    server.content, server.stalls = frame.to_csv().encode(), True
    expect = {"sha256": hashlib.sha256(server.content).hexdigest()}
    config = own_data(url=server.url, expect=expect, groups={"a": ["amount"]})

    def has_begun():
        return any(path.stat().st_size > 10_000 for path in tmp_path.glob("resources/**/*.part"))

    with killed(tmp_path, config, SUMMARY, has_begun):
        assert "another run is writing" in snakemake(tmp_path, config, SUMMARY, succeeds=False)
    server.stalls = False
    snakemake(tmp_path, config, SUMMARY)
    assert server.starts[-1] > 0
    assert read_tsv(tmp_path / SUMMARY).value[0] == expected_statistic(frame)
    assert "Nothing to be done" in snakemake(tmp_path, config, SUMMARY)
    shutil.rmtree(tmp_path / "results")
    snakemake(tmp_path, config, "results/data/mine/record.json")
    assert len(server.starts) == 2


def test_killed_in_preprocessing(tmp_path):
    frame = payments(400_000, 100).drop(columns="age")
    frame.to_csv(tmp_path / "data.csv.bz2")
    config = own_data(file="data.csv.bz2", groups={"a": ["amount"]})
    with killed(tmp_path, config, SUMMARY, (tmp_path / "results/logs/parse/mine.log").exists):
        pass
    snakemake(tmp_path, config, SUMMARY)
    assert read_tsv(tmp_path / SUMMARY).value[0] == expected_statistic(frame)


def test_killed_in_a_simulation_chunk(tmp_path):
    config, chunk = {"datasets": OFFLINE}, "results/replications/introduction/0-100.parquet"
    with killed(
        tmp_path, config, chunk, (tmp_path / "results/logs/replicate/introduction/0-100.log").exists
    ):
        pass
    snakemake(tmp_path, config, chunk)
    settings = load_settings(ROOT, {})
    undisturbed = tmp_path / "undisturbed.parquet"
    run_chunk(
        batch_settings(settings["simulations"], "introduction"),
        settings["seed"],
        "0-100",
        undisturbed,
    )
    pd.testing.assert_frame_equal(read_frame(tmp_path / chunk), read_frame(undisturbed))


def test_an_unreachable_data_set_stops_nothing_else(server, tmp_path):
    payments().to_csv(tmp_path / "data.csv")
    config = own_data(file="data.csv")
    config["datasets"]["remote"] = {
        "url": server.url,
        "label": "fraud",
        "statistics": ["dcov"],
        "s": [],
    }
    printed = snakemake(tmp_path, config, succeeds=False)
    assert "resources/remote/data.csv" in printed.split("The data set remote is unavailable")[1]
    assert (tmp_path / "results/tables/mine.tex").exists()
    assert store.read_json(tmp_path / "results/provenance.json")["inputs"]["remote"] == {
        "origin": "unavailable"
    }

    own = tmp_path / "resources/remote/data.csv"
    own.parent.mkdir()
    shutil.copy(tmp_path / "data.csv", own)
    before, requests = own.stat(), len(server.starts)
    targets = "results/provenance.json", "results/data/remote/record.json"
    snakemake(tmp_path, config, *targets)
    assert (
        store.read_json(tmp_path / "results/provenance.json")["inputs"]["remote"]["origin"]
        == "real"
    )
    snakemake(tmp_path, config, "--delete-all-output", *targets)
    assert (own.stat().st_mtime_ns, len(server.starts)) == (before.st_mtime_ns, requests)


def test_a_failed_download_is_tried_again_by_the_next_run(server, tmp_path):
    config, target = own_data(url=server.url), "results/data/mine/record.json"
    snakemake(tmp_path, config, target, succeeds=False)
    server.content = payments().to_csv().encode()
    snakemake(tmp_path, config, target)
    assert store.read_json(tmp_path / target)["names"] == ["amount", "hour", "age"]


def test_a_full_disk(tmp_path):
    payments(60_000).to_csv(tmp_path / "data.csv")

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    config = own_data(file="data.csv")
    printed = snakemake(tmp_path, config, SUMMARY, succeeds=False, preexec_fn=limit_file_size)
    assert "File too large: 'results/data/mine/values.npy'" in printed
    assert not [path for path in tmp_path.glob("results/data/**/*") if path.is_file()]


@pytest.mark.parametrize(("cut", "message"), [(0, "truncated"), (6, "cells")])
def test_a_truncated_raw_file(cut, message, tmp_path):
    text = payments()[:500].to_csv()
    (tmp_path / "data.csv").write_text(text[: len(text) - cut - 2 * bool(cut)])
    config = own_data(file="data.csv", expect={"rows": 600})
    assert message in snakemake(tmp_path, config, SUMMARY, succeeds=False)
    assert not (tmp_path / SUMMARY).exists()


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("a.npy", lambda path: store.write_array(path, np.ones(99)), store.read_array),
        ("a.npz", lambda path: store.write_arrays(path, a=np.ones(99)), store.read_arrays),
        ("a.json", lambda path: store.write_json(path, [1, 2, 3]), store.read_json),
        ("a.parquet", lambda path: payments().to_parquet(path), read_frame),
        ("a.tsv", lambda path: payments().to_csv(path, sep="\t"), read_frame),
    ],
)
def test_a_truncated_intermediate_file(name, write, read, tmp_path):
    write(path := tmp_path / name)
    os.truncate(path, path.stat().st_size - 3)
    with pytest.raises(ValueError, match=f"{name} is truncated.*Delete it"):
        read(path)
