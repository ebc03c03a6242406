"""Downloads as runs of the workflow meet them: shared, interrupted, refused and tried again."""

import hashlib
import os
import shutil
import signal
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from running import ROOT, own_data, payments, snakemake, started

from rareindep.study import store

RECORD = "results/data/mine/record.json"
CONTENT = payments().to_csv().encode()
MODULE = f"""
module rare:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config
use rule * from rare as rare_*
use rule parse from rare as rare_parse with:
    priority: 1
"""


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
                done.wait(120)
                start = size // 2
            with suppress(OSError):  # the client has been killed
                self.wfile.write(host.content[start:])
            return None

        def log_message(self, *_):
            pass

    host, done = ThreadingHTTPServer(("127.0.0.1", 0), Handler), threading.Event()
    host.starts, host.content, host.stalls = [], None, False
    host.go_on = done.set
    host.url = f"http://127.0.0.1:{host.server_port}/data.csv"
    threading.Thread(target=host.serve_forever, daemon=True).start()
    yield host
    done.set()
    host.shutdown()


@pytest.fixture(params=["main", "module"])
def how(request, tmp_path):
    """The arguments that run the workflow by itself, or as a module of another."""
    (tmp_path / "outer.smk").write_text(MODULE)
    return ["--snakefile", "outer.smk", "--nolock"] if request.param == "module" else []


def wait_for(run, folder, pattern, holds=b""):
    deadline = time.monotonic() + 120
    while not any(holds in path.read_bytes() for path in folder.glob(pattern)):
        assert run.is_alive()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def parsed(path):
    return store.read_json(path)["sha256"]


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def test_killed_in_a_download(server, how, tmp_path):
    server.content, server.stalls = CONTENT, True
    config = own_data(url=server.url, expect={"sha256": sha256(CONTENT)})
    with started(tmp_path, config, RECORD, *how) as run:
        wait_for(run, tmp_path, "resources/**/*.part", b"amount")
        assert "another run is writing" in snakemake(tmp_path, config, RECORD, *how, succeeds=False)
    server.stalls = False
    snakemake(tmp_path, config, RECORD, "--rerun-incomplete", *how)
    assert server.starts[-1] > 0
    assert parsed(tmp_path / RECORD) == sha256(CONTENT)
    assert "Nothing to be done" in snakemake(tmp_path, config, RECORD, *how)
    shutil.rmtree(tmp_path / "results")
    snakemake(tmp_path, config, RECORD, *how)
    assert len(server.starts) == 2


def test_two_runs_share_one_download(server, tmp_path):
    server.content, server.stalls = CONTENT, True
    config, other = own_data(url=server.url), RECORD.replace("results", "other")
    with started(tmp_path, config, RECORD) as first:
        wait_for(first, tmp_path, "resources/**/*.part")
        with started(tmp_path, config | {"results": "other"}, other) as second:
            wait_for(second, tmp_path, "other/logs/try_download/*", b"Waiting for another run")
            server.go_on()
            for run in (first, second):
                run.join(120)
                assert run.exitcode == 0
    assert len(server.starts) == 1
    assert parsed(tmp_path / RECORD) == parsed(tmp_path / other) == sha256(CONTENT)


def test_a_failed_download_is_tried_again(server, how, tmp_path):
    config = own_data(url=server.url)
    assert "mine is unavailable" in snakemake(tmp_path, config, RECORD, *how, succeeds=False)
    server.content = CONTENT
    snakemake(tmp_path, config, RECORD, *how)
    assert parsed(tmp_path / RECORD) == sha256(CONTENT)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_failed_download_is_tried_again_after_an_interruption(server, ending, tmp_path):
    config = own_data(url=server.url)
    with started(tmp_path, config, RECORD) as run:
        wait_for(run, tmp_path, "results/downloads/mine/attempt.json", b"404")
        os.killpg(run.pid, ending)
        run.join(120)
    server.content = CONTENT
    snakemake(tmp_path, config, RECORD)
    assert parsed(tmp_path / RECORD) == sha256(CONTENT)


def test_results_follow_the_source_and_the_downloaded_file(server, tmp_path):
    server.content = CONTENT
    snakemake(tmp_path, own_data(url=server.url), RECORD)
    server.content = other = payments(500).to_csv().encode()
    snakemake(tmp_path, own_data(url=f"{server.url}?version=2"), RECORD)
    assert parsed(tmp_path / RECORD) == sha256(other)
    download = tmp_path / "resources/downloads/mine/data"
    assert download.read_bytes() == CONTENT
    download.write_bytes(edited := payments(400).to_csv().encode())
    snakemake(tmp_path, own_data(url=server.url), RECORD)
    assert (parsed(tmp_path / RECORD), len(server.starts)) == (sha256(edited), 2)


@pytest.mark.parametrize("same_source", [True, False])
def test_a_download_of_the_first_release_is_used_if_it_is_ours(server, same_source, tmp_path):
    download = tmp_path / "resources/downloads/mine/data"
    store.write_text(download, CONTENT.decode())
    address = server.url if same_source else f"{server.url}.old"
    log = f"Downloading {address}\nSaved resources/downloads/mine/fetched (1 bytes)\n"
    store.write_text(tmp_path / "results/logs/try_download/mine.log", log)
    server.content = payments(500).to_csv().encode()
    snakemake(tmp_path, own_data(url=server.url), RECORD)
    assert parsed(tmp_path / RECORD) == sha256(CONTENT if same_source else server.content)
    assert download.read_bytes() == CONTENT


def test_a_download_is_checked_as_it_will_be_parsed(server, tmp_path):
    frame = payments().astype({"hour": object})
    frame.loc[400, "hour"] = "noon"
    server.content = frame.to_csv().encode()
    config = own_data(url=server.url, groups={"a": ["hour"]})
    assert "'noon'" in snakemake(tmp_path, config, RECORD, succeeds=False)
    snakemake(tmp_path, own_data(url=server.url, groups={"a": ["amount"]}), RECORD)
    assert (parsed(tmp_path / RECORD), len(server.starts)) == (sha256(server.content), 1)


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
    requests = len(server.starts)
    snakemake(tmp_path, config, "results/provenance.json")
    assert len(server.starts) > requests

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
