import base64
import errno
import gzip
import hashlib
import io
import json
import os
import random
import re
import ssl
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import trustme

from rareindep.study.config.sources import Address, Retries
from rareindep.study.config.typed import typed
from rareindep.study.download.download import DownloadError, fetch
from rareindep.study.hashes import sha256_of

DATA = random.Random(0).randbytes(400_000)
CUT = 1 << 17
AUTH = {"bearer": "TEST_TOKEN", "username": "TEST_USER", "password": "TEST_KEY"}


def reply(status=200, body=b"", headers=None, cut=None):
    def send(handler):
        handler.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body[:cut])

    return send


def rest_from(start, end=None, cut=None, **headers):
    body = DATA[start:end]
    span = f"bytes {start}-{start + len(body) - 1}/{len(DATA)}"
    return reply(206, body, {"Content-Range": span, **headers}, cut)


def unmarked(body):
    """Send a body with neither a length nor chunks."""
    return lambda handler: handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)


def chunked(handler):
    head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    handler.wfile.write(head + b"%x\r\n%b\r\n0\r\n\r\n" % (len(DATA), DATA))


WHOLE = reply(body=DATA)
BROKEN = reply(body=DATA, headers={"ETag": '"v1"'}, cut=CUT)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        self.server.replies.pop(0)(self)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Start a loopback server that gives these replies in turn and records the requests."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("HOME", str(tmp_path))
    for variable in list(os.environ):
        if variable.startswith(("TEST_", "KAGGLE_", "XDG_CONFIG")) or "CA_BUNDLE" in variable:
            monkeypatch.delenv(variable)
    servers = []

    def start(*replies, tls=None):
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.replies, server.requests = list(replies), []
        server.url = f"http://127.0.0.1:{server.server_port}/data"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
            server.url = server.url.replace("http", "https")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def target(tmp_path):
    return tmp_path / "downloads" / "data.bin"


@pytest.fixture
def get(target):
    def check(path):
        assert not target.exists()
        if sha256_of(path) != hashlib.sha256(DATA).hexdigest():
            raise ValueError("wrong checksum")

    def run(*sources, attempts=3, timeout=5):
        sources = [s if isinstance(s, dict) else {"url": s.url} for s in sources]
        retries = Retries(attempts, timeout, 0.001)
        fetch(typed(list[Address], sources), target, check, retries, Path("mine/data.bin"))
        assert target.read_bytes() == DATA
        assert list(target.parent.iterdir()) == [target]

    return run


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_cut_transfer_is_resumed(serve, get):
    server = serve(BROKEN, rest_from(CUT))
    get(server)
    resumed = server.requests[1]
    assert (resumed["Range"], resumed["If-Range"]) == (f"bytes={CUT}-", '"v1"')
    assert resumed["Accept-Encoding"] == "identity"


def test_a_later_call_resumes(serve, get, target):
    server = serve(BROKEN, rest_from(CUT, cut=0), rest_from(CUT))
    with pytest.raises(DownloadError, match="connection was cut"):
        get(server, attempts=1)
    assert not target.exists()
    get(server, attempts=1)


PACKED = gzip.compress(DATA)
RECOVERIES = {
    "range ignored": [BROKEN, WHOLE],
    "range refused": [BROKEN, reply(416), WHOLE],
    "wrong range": [BROKEN, rest_from(5), WHOLE],
    "short range": [BROKEN, rest_from(CUT, 2 * CUT), rest_from(2 * CUT)],
    "file changed": [BROKEN, rest_from(CUT, ETag='"v2"'), WHOLE],
    "chunks need no length": [chunked],
    "no length, cut": [unmarked(DATA[:CUT]), rest_from(CUT)],
    "no length, cut, no ranges": [unmarked(DATA[:CUT]), unmarked(DATA), unmarked(DATA)],
    "no length, cut twice alike": [unmarked(DATA[:end]) for end in (None, CUT, CUT, None)],
    "no length, whole": [unmarked(DATA), reply(416, headers={"Content-Range": "bytes */400000"})],
    "busy": [reply(503), reply(429), WHOLE],
    "encoded unasked": [
        reply(body=PACKED, headers={"Content-Encoding": "gzip"}, cut=CUT),
        reply(body=PACKED, headers={"Content-Encoding": "gzip"}),
    ],
}


@pytest.mark.parametrize("case", RECOVERIES)
def test_awkward_servers(serve, get, case):
    server = serve(*RECOVERIES[case])
    get(server)
    assert not server.replies


def test_a_cut_table_is_not_taken_for_whole_because_it_can_be_read(serve, target):
    server = serve(unmarked(b"y\n0\n"), *[unmarked(b"y\n0\n1\n")] * 2)
    sources = typed(list[Address], [{"url": server.url}])
    fetch(sources, target, lambda path: None, Retries(1, 5, 0.001), Path("data.csv"))
    assert target.read_bytes() == b"y\n0\n1\n"


def test_a_time_out_is_retried(serve, get, capsys):
    get(serve(lambda handler: time.sleep(0.6), WHOLE), timeout=0.3)
    assert "did not answer in time" in capsys.readouterr().out


def test_every_failure_is_listed_and_none_is_retried(serve, get, target):
    failures = {
        "HTTP 403 Forbidden. Accept the rules.": reply(403),
        "HTTP 404 Not Found\n": reply(404),
        "the server sent an HTML page": reply(body=b"\n<!DOCTYPE html><html>Sign in"),
        "wrong checksum": reply(body=DATA[:-1]),
    }
    servers = [serve(answer) for answer in failures.values()]
    with pytest.raises(DownloadError) as caught:
        get(*({"url": server.url, "hint": "Accept the rules."} for server in servers))
    for server, reason in zip(servers, failures, strict=True):
        assert f"{server.url}: {reason}" in str(caught.value)
        assert len(server.requests) == 1
    assert str(Path("mine/data.bin")) in str(caught.value)
    assert not list(target.parent.iterdir())


def test_the_next_source_is_tried(serve, get):
    get(serve(reply(body=b"wrong")), serve(BROKEN, BROKEN), serve(WHOLE), attempts=1)


def test_nested_zip(serve, get, tmp_path):
    inner = zipped({"../K8.data": DATA, "readme": "x"})
    server = serve(reply(body=zipped({"old.zip": inner, "new.zip": "y"})))
    get({"url": server.url, "members": ["old.zip", "old/K8.data"]})
    assert not list(tmp_path.rglob("K8.data"))


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (b"plain", "cannot unpack K8.data"),
        (zipped({"other": "x"}), "has no K8.data"),
        (zipped({"a/K8.data": "x", "b/K8.data": "y"}), "several files named K8.data"),
    ],
    ids=["no zip", "absent", "twice"],
)
def test_wrong_archives(serve, get, body, reason):
    with pytest.raises(DownloadError, match=reason):
        get({"url": serve(reply(body=body)).url, "members": ["K8.data"]})


def test_a_source_without_its_credentials_is_skipped(serve, get):
    server = serve()
    with pytest.raises(DownloadError, match="needs TEST_TOKEN, or TEST_USER and TEST_KEY"):
        get({"url": server.url, "auth": AUTH})
    assert not server.requests


@pytest.mark.parametrize(
    ("variables", "header"),
    [
        ({"TEST_TOKEN": "secret\n"}, "Bearer secret"),
        ({"TEST_USER": "me", "TEST_KEY": "pw"}, f"Basic {base64.b64encode(b'me:pw').decode()}"),
    ],
)
def test_credentials_do_not_follow_a_redirect(serve, get, monkeypatch, variables, header):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    storage = serve(BROKEN, rest_from(CUT))
    front = serve(*[reply(302, headers={"Location": storage.url})] * 2)
    get({"url": front.url, "auth": AUTH})
    assert [request["Authorization"] for request in front.requests] == [header] * 2
    assert [request["Authorization"] for request in storage.requests] == [None] * 2


def test_secrets_stay_out_of_logs_and_messages(serve, get, capsys, monkeypatch):
    monkeypatch.setenv("TEST_TOKEN", "secret-token")
    storage = serve(lambda handler: None, reply(401))
    front = serve(*[reply(302, headers={"Location": storage.url + "?sig=secret-sig"})] * 2)
    url = front.url.replace("//", "//me:secret-password@") + "?key=secret-key"
    with pytest.raises(DownloadError) as caught:
        get({"url": url, "auth": AUTH})
    assert "secret" not in capsys.readouterr().out + str(caught.value)
    assert caught.value.__context__ is None
    assert front.url in str(caught.value)


def test_a_malformed_address_keeps_its_password_secret(serve, get):
    url = serve().url
    with pytest.raises(DownloadError) as caught:
        get({"url": url.replace("http://", "unknown://me:se/c#r@et@") + "?key=a@b"})
    assert f"- {url.replace('http', 'unknown')}: the request failed" in str(caught.value)


def test_a_full_disk_is_not_retried(serve, get, monkeypatch):
    class FullDisk(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

        writelines = write

    real_open = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, *a, **k: FullDisk() if path.suffix == ".part" else real_open(path, *a, **k),
    )
    first, second = serve(WHOLE), serve()
    with pytest.raises(DownloadError, match=r"Cannot write .*data\.bin: No space left.*Free"):
        get(first, second)
    assert (len(first.requests), len(second.requests)) == (1, 0)


def test_a_disk_fault_is_not_blamed_on_space(serve, get, target):
    target.parent.write_text("a file where the folder belongs")
    with pytest.raises(DownloadError, match="File exists") as caught:
        get(serve())
    assert "space" not in str(caught.value)


@pytest.mark.parametrize("step", [100, 70_000])
def test_attempts_that_advance_do_not_count(serve, get, step):
    cuts = [rest_from(k * step, cut=step) for k in range(1, 5)]
    server = serve(reply(body=DATA, cut=step), *cuts, rest_from(5 * step))
    get(server, attempts=2)
    assert server.requests[-1]["Range"] == f"bytes={5 * step}-"


def test_starting_over_to_the_same_point_is_no_progress(serve, get):
    server = serve(*[BROKEN] * 9)
    with pytest.raises(DownloadError, match="connection was cut"):
        get(server, attempts=3)
    assert len(server.requests) == 1 + 3


@pytest.mark.parametrize(
    ("bundle", "problem"),
    [
        ("right", None),
        ("other", "the server's certificate is not trusted.*other.pem"),
        ("absent", r"absent.pem \(from REQUESTS_CA_BUNDLE\) cannot be read"),
        ("junk", "junk.pem.* holds no valid certificate"),
    ],
)
def test_certificates(serve, get, bundle, problem, tmp_path, monkeypatch, capsys):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "right.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    (tmp_path / "junk.pem").write_text("junk")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / f"{bundle}.pem"))
    next_source = serve(WHOLE)
    get(serve(WHOLE, tls=tls), next_source)
    assert len(next_source.requests) == bool(problem)
    assert re.search(problem or "Saved", capsys.readouterr().out)


KAGGLE = {"bearer": "KAGGLE_API_TOKEN", "username": "KAGGLE_USERNAME", "password": "KAGGLE_KEY"}
KEY = json.dumps({"username": "me", "key": "pw"})
BASIC = f"Basic {base64.b64encode(b'me:pw').decode()}"


def login(expires):
    return json.dumps({"access_token": "tok", "access_token_expiration": f"{expires}-01-01T00:00Z"})


@pytest.fixture
def kaggle(tmp_path, monkeypatch, serve):
    """Lay out files under a home folder of the test's own, and set variables."""

    def prepare(files, variables):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for name, value in variables.items():
            monkeypatch.setenv(name, value.format(home=tmp_path))

    return prepare


@pytest.mark.parametrize(
    ("files", "variables", "header"),
    [
        ({".kaggle/kaggle.json": KEY}, {}, BASIC),
        ({".config/kaggle/kaggle.json": KEY}, {}, BASIC),
        ({"x/kaggle/kaggle.json": KEY}, {"XDG_CONFIG_HOME": "{home}/x"}, BASIC),
        ({"x/kaggle.json": KEY}, {"KAGGLE_CONFIG_DIR": "{home}/x"}, BASIC),
        ({".kaggle/kaggle.json": KEY.replace("pw", "old")}, {"KAGGLE_KEY": "pw"}, BASIC),
        ({".kaggle/access_token": "tok\n", ".kaggle/kaggle.json": KEY}, {}, "Bearer tok"),
        ({".kaggle/access_token.txt": "tok"}, {}, "Bearer tok"),
        ({"token": "tok\n"}, {"KAGGLE_API_TOKEN": "{home}/token"}, "Bearer tok"),
        ({".kaggle/access_token": "old"}, {"KAGGLE_API_TOKEN": "tok" * 99}, "Bearer " + "tok" * 99),
        ({".kaggle/credentials.json": login(2999)}, {}, "Bearer tok"),
    ],
)
def test_kaggles_credentials_are_found(serve, get, kaggle, files, variables, header):
    kaggle(files, variables)
    server = serve(WHOLE)
    get({"url": server.url, "auth": KAGGLE})
    assert server.requests[0]["Authorization"] == header


@pytest.mark.parametrize(
    ("files", "variables", "problem"),
    [
        ({}, {}, "needs KAGGLE_API_TOKEN.*kaggle.json"),
        ({}, {"KAGGLE_API_TOKEN": "{home}/absent"}, "names a file that does not exist"),
        ({".kaggle/kaggle.json": "[1"}, {}, "kaggle.json is not the JSON"),
        ({".kaggle/credentials.json": login(2001)}, {}, "has expired"),
    ],
)
def test_unusable_kaggle_credentials_are_named(serve, get, kaggle, files, variables, problem):
    kaggle(files, variables)
    with pytest.raises(DownloadError, match=problem):
        get({"url": serve().url, "auth": KAGGLE})


def test_401_is_the_credentials_and_403_the_rules(serve, get, kaggle):
    kaggle({".kaggle/access_token": "expired", ".kaggle/kaggle.json": KEY}, {})
    server = serve(reply(401), reply(401), reply(401), reply(403))
    source = {"url": server.url, "auth": KAGGLE, "hint": "Accept the rules."}
    with pytest.raises(DownloadError, match=r"credentials in .*token, nor .*kaggle.json\n"):
        get(source)
    with pytest.raises(DownloadError, match=r"403 Forbidden. Accept the rules"):
        get(source)
    assert server.requests[-1]["Authorization"] == BASIC
