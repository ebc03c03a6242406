"""Fetch a data set from the first of several sources that gives the right file."""

import errno
import os
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path

from rareindep.study.config.sources import Address, Retries, without_secrets
from rareindep.study.download.archives import unpack
from rareindep.study.download.credentials import find_credentials
from rareindep.study.download.transfer import PartialFile, TransferError, UnmarkedEndError, transfer

_LONGEST_PAUSE_SECONDS = 120  # A choice.
_DISK_ADVICE = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EACCES: "Make the folder writable",
    errno.EPERM: "Make the folder writable",
    errno.EROFS: "Make the folder writable",
}

# A web page starts with one of these tags, perhaps after a byte order mark and some comments.
_PEEK_BYTES = 1024
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*((<\?xml.*?>|<!--.*?-->)\s*)*<(!doctype\s+html|html|head|body)\b",
    re.IGNORECASE | re.DOTALL,
)


class DownloadError(OSError):
    """No source gave the file, or it cannot be stored. The message says what to do."""


def fetch(
    sources: Sequence[Address],
    target: Path,
    check: Callable[[Path], None],
    retries: Retries,
    manual_path: Path,
) -> None:
    """Put at ``target`` the first source's file for which ``check`` raises no ValueError.

    An unfinished transfer stays beside ``target``, and the next call continues it. If no source
    works, the error tells the user to put the file at ``manual_path``.
    """
    failures = []
    for source in sources:
        part = PartialFile(target, source.url)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            _download(source, part, retries)
            _install(part, source.members, target, check)
        except (TransferError, ValueError) as error:
            failures.append(f"{without_secrets(source.url)}: {error}")
            print(failures[-1])
        except OSError as error:
            raise cannot_write(target, error) from None
        else:
            for any_source in sources:
                PartialFile(target, any_source.url).discard()
            print(f"Saved {target} ({target.stat().st_size:,} bytes)")
            return

    failure_lines = "".join(f"  - {failure}\n" for failure in failures)
    raise DownloadError(
        f"Could not download {manual_path.name}.\n{failure_lines}"
        f"Get {manual_path.name} another way, put it (unpacked) at {manual_path} and run again."
    )


def cannot_write(target: Path, error: OSError) -> DownloadError:
    """Turn an error of the disk into one that says what to do about it."""
    advice = _DISK_ADVICE.get(error.errno or 0, "Mend that")
    return DownloadError(
        f"Cannot write {target}: {error.strerror or error}. {advice}, or name another folder as "
        "resources in the config, then run again."
    )


def _download(source: Address, part: PartialFile, retries: Retries) -> None:
    """Download from one source, with each of its credentials in turn until one is recognised."""
    credentials = find_credentials(source.auth) if source.auth else []
    headers: list[str | None] = [credential.header for credential in credentials]

    resumed_at = f" from byte {part.size:,}" if part.size else ""
    print(f"Downloading {without_secrets(source.url)}{resumed_at}")

    # A source without credentials is tried once, with no header.
    for header in headers or [None]:
        try:
            return _transfer_with_retries(source.url, part, header, retries)
        except TransferError as error:
            if error.status == HTTPStatus.FORBIDDEN and source.hint:
                raise ValueError(f"{error}. {source.hint}") from None
            if error.status != HTTPStatus.UNAUTHORIZED:
                raise

    origins = ", nor those in ".join(credential.origin for credential in credentials)
    problem = f"does not accept the credentials in {origins}" if origins else "needs credentials"
    raise ValueError(f"HTTP 401 Unauthorized: the server {problem}")


def _transfer_with_retries(
    url: str, part: PartialFile, authorization: str | None, retries: Retries
) -> None:
    """Repeat a transfer until it ends, or `retries.attempts` in a row get no further.

    An end that the server does not mark is believed once it is reached twice, and never passed.
    The file's check cannot decide that, since a table that is cut between rows can still be read.
    """
    furthest_byte = part.size
    unmarked_ends = set()
    failures_in_a_row = 0
    while True:
        try:
            return transfer(url, part, authorization, retries.timeout)
        except TransferError as error:
            if isinstance(error, UnmarkedEndError):
                if part.size in unmarked_ends and part.size == furthest_byte:
                    return None
                unmarked_ends.add(part.size)

            if part.size > furthest_byte:
                furthest_byte = part.size
                failures_in_a_row = 0
            else:
                failures_in_a_row += 1
            if not error.retry or failures_in_a_row >= retries.attempts:
                raise

            # The pause doubles with each failure, and the server may ask for a longer one.
            pause = retries.pause * 2 ** max(failures_in_a_row - 1, 0)
            seconds = min(max(pause, error.wait), _LONGEST_PAUSE_SECONDS)
            print(f"At byte {part.size:,}, {error}; trying again in {seconds:g} s")
            time.sleep(seconds)


def _install(
    part: PartialFile, members: Sequence[str], target: Path, check: Callable[[Path], None]
) -> None:
    """Unpack and check a finished download, then move it into place. Wrong bytes are discarded."""
    with tempfile.TemporaryDirectory(prefix=".unpacking-", dir=target.parent) as folder:
        try:
            _refuse_empty_or_web_page(part.path)
            candidate = unpack(part.path, members, Path(folder))
            check(candidate)
        except ValueError:
            part.discard()
            raise

        # The bytes must be on the disk before the name is, or a crash could leave half a file.
        with candidate.open("r+b") as file:
            os.fsync(file.fileno())
        candidate.replace(target)


def _refuse_empty_or_web_page(path: Path) -> None:
    """Catch the two things that servers send in place of the data, while they report success."""
    with path.open("rb") as file:
        start = file.read(_PEEK_BYTES)

    if not start:
        raise ValueError("the server sent an empty file")
    if _WEB_PAGE.match(start):
        raise ValueError("the server sent an HTML page, such as a login, not the data")
