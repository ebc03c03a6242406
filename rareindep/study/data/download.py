"""Fetch a data set from the first of several sources that gives the right file."""

import base64
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rareindep.study.data.archives import unpack
from rareindep.study.data.transfer import PartialFile, TransferError, transfer

_LONGEST_PAUSE_SECONDS = 120
# A colon before anything but a port starts a password, which may hold any character.
_LOGIN = re.compile(r"^(\w+://)?+(?:[^/?#:]*:(?!\d+[/?#]).*?@)?(?:[^/?#]*@)?")
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*((<\?xml.*?>|<!--.*?-->)\s*)*<(!doctype\s+html|html|head|body)\b",
    re.IGNORECASE | re.DOTALL,
)


class DownloadError(OSError):
    """No source gave the file, or it cannot be stored. The message says what to do."""


def sha256_of(path: str | os.PathLike[str]) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fetch(
    sources: Sequence[Mapping[str, Any]],
    target: Path,
    *,
    check: Callable[[Path], None],
    manual_path: Path,
    attempts: int,
    timeout: float,
    pause: float,
    log: Callable[[str], None],
) -> None:
    """Put at ``target`` the first source's file for which ``check`` raises no ValueError.

    A source has a ``url`` and may have ``members`` (names to unpack in turn from nested zips),
    ``auth`` (the environment variables that hold a ``bearer`` token, or a ``username`` and a
    ``password``) and a ``hint`` to show when access is refused. Each is tried up to ``attempts``
    times, with a wait that starts at ``pause`` seconds and doubles. An unfinished transfer stays
    beside ``target``, and the next call continues it.
    """
    failures = []
    for source in sources:
        address = without_secrets(source["url"])
        part = PartialFile(target, source["url"])
        try:
            authorization = _authorization(source.get("auth"))
            target.parent.mkdir(parents=True, exist_ok=True)
            log(f"Downloading {address}" + (f" from byte {part.size:,}" if part.size else ""))
            _download(source["url"], part, authorization, attempts, timeout, pause, log)
            _install(part, source.get("members") or [], target, check)
        except (TransferError, ValueError) as error:
            reason = str(error)
            if isinstance(error, TransferError) and error.status in (401, 403) and "hint" in source:
                reason += f". {source['hint']}"
            failures.append(f"{address}: {reason}")
            log(failures[-1])
        except OSError as error:
            raise DownloadError(
                f"Cannot write {target}: {error.strerror or error}. "
                "Free some space or make the folder writable, then run again."
            ) from None
        else:
            for other in sources:
                PartialFile(target, other["url"]).discard()
            log(f"Saved {target} ({target.stat().st_size:,} bytes)")
            return
    raise DownloadError(
        f"Could not download {manual_path.name}.\n"
        + "".join(f"  - {failure}\n" for failure in failures)
        + f"Get {manual_path.name} another way, put it (unpacked) at {manual_path} and run again."
    )


def without_secrets(url: str) -> str:
    """The address without user, password, query or fragment, even if it is malformed."""
    return re.split(r"[?#;]", _LOGIN.sub(r"\1", url))[0]


def _authorization(variables: Mapping[str, str] | None) -> str | None:
    if not variables:
        return None
    values = {role: os.environ.get(name, "").strip() for role, name in variables.items()}
    if token := values.get("bearer"):
        if not (token.isascii() and token.isprintable()):
            raise ValueError(f"skipped, because {variables['bearer']} holds no valid token")
        return f"Bearer {token}"
    if values.get("username") and values.get("password"):
        pair = os.fsencode(f"{values['username']}:{values['password']}")
        return f"Basic {base64.b64encode(pair).decode()}"
    ways = [
        " and ".join(variables[role] for role in roles if role in variables)
        for roles in (["bearer"], ["username", "password"])
    ]
    raise ValueError(f"skipped, because it needs {', or '.join(filter(None, ways))} to be set")


def _download(
    url: str,
    part: PartialFile,
    authorization: str | None,
    attempts: int,
    timeout: float,
    pause: float,
    log: Callable[[str], None],
) -> None:
    for attempt in range(1, attempts):
        try:
            return transfer(url, part, authorization, timeout)
        except TransferError as error:
            if not error.retry:
                raise
            wait = min(max(pause, error.wait), _LONGEST_PAUSE_SECONDS)
            log(f"Attempt {attempt} of {attempts}: {error}; trying again in {wait:g} s")
            time.sleep(wait)
            pause *= 2
    return transfer(url, part, authorization, timeout)


def _install(
    part: PartialFile, members: Sequence[str], target: Path, check: Callable[[Path], None]
) -> None:
    """Unpack and check a finished download, then move it into place. Wrong bytes are discarded."""
    with tempfile.TemporaryDirectory(prefix=".unpacking-", dir=target.parent) as folder:
        try:
            with part.path.open("rb") as file:
                start = file.read(1024)
            if not start:
                raise ValueError("the server sent an empty file")
            if _WEB_PAGE.match(start):
                raise ValueError("the server sent an HTML page, such as a login, not the data")
            candidate = unpack(part.path, members, Path(folder))
            check(candidate)
        except ValueError:
            part.discard()
            raise
        with candidate.open("r+b") as file:
            os.fsync(file.fileno())
        candidate.replace(target)
