"""One HTTP transfer into a partial file, continued from wherever the last one stopped."""

import hashlib
import os
import re
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path

import requests
import urllib3

_CHUNK_BYTES = 2**16
_NETWORK_ERRORS = (urllib3.exceptions.HTTPError, requests.RequestException)


class TransferError(Exception):
    """A failed transfer. The text is ours alone, since requests' own quotes whole URLs.

    `retry` says if another attempt may work. `status` is the HTTP status, if there was one, and
    `wait` the seconds for which the server asked us to pause.
    """

    def __init__(self, reason: str, *, retry: bool, status: int = 0, wait: float = 0) -> None:
        super().__init__(reason)
        self.retry = retry
        self.status = status
        self.wait = wait


class UnmarkedEndError(TransferError):
    """The body had neither a length nor chunks, so its end looks the same as a cut."""

    def __init__(self) -> None:
        super().__init__("the server stopped without saying that the file is whole", retry=True)


class PartialFile:
    """The bytes of one URL received so far, beside the target, and their ETag or date."""

    def __init__(self, target: Path, url: str) -> None:
        key = hashlib.sha256(url.encode()).hexdigest()[:16]
        self.path = target.with_name(f"{target.name}.{key}.part")
        self.validator = self.path.with_suffix(".validator")

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self.validator.unlink(missing_ok=True)


def transfer(url: str, part: PartialFile, authorization: str | None, timeout: float) -> None:
    """Complete ``part``, or raise TransferError. An OSError is the disk's, not the network's.

    Only the bytes that `part` lacks are requested. Its *validator* is the ETag or date that came
    with its first bytes, by which the server can tell that the file has changed since.
    """
    offset = part.size
    validator = ""
    if offset and part.validator.exists():
        validator = part.validator.read_text("latin-1")

    # Ranges count the bytes as sent, so they must be the file's own.
    headers = {"Accept-Encoding": "identity"}
    if offset:
        headers["Range"] = f"bytes={offset}-"
    if validator:
        headers["If-Range"] = validator

    with _get(url, headers, authorization, timeout) as response:
        status = response.status_code
        first_byte, file_size = _content_range(response)

        if status == HTTPStatus.OK:  # The server sends the whole file.
            _save(response, part, offset=0, file_size=None)
            return
        if status == HTTPStatus.PARTIAL_CONTENT:
            is_same_version = not validator or _validator(response) in ("", validator)
            if first_byte == offset and is_same_version and not _is_encoded(response):
                _save(response, part, offset, file_size)
                return
        elif status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and offset:
            if file_size == offset:  # We had it all already.
                return
        else:
            raise _refusal(response)

    # The answer does not continue the bytes that we have, so we start again.
    part.discard()
    if not offset:
        raise TransferError("the server sent the wrong part of the file", retry=True)
    transfer(url, part, authorization, timeout)


def _get(
    url: str, headers: dict[str, str], authorization: str | None, timeout: float
) -> requests.Response:
    """Send the request, and return the response before its body is read."""

    def authorize(request: requests.PreparedRequest) -> requests.PreparedRequest:
        # requests drops this header when a redirect leads to another host or port.
        request.headers["Authorization"] = authorization or ""
        return request

    try:
        auth = authorize if authorization else None
        return requests.get(url, headers=headers, auth=auth, timeout=timeout, stream=True)
    except (*_NETWORK_ERRORS, ValueError) as error:
        raise _network_fault(error) from None
    except OSError:  # Nothing is written here, and the only file read is that of the certificates.
        raise TransferError(f"{_certificate_bundle()} cannot be read", retry=False) from None


def _certificate_bundle() -> str:
    """Name the file of trusted certificates that requests chooses, for an error."""
    for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        path = os.environ.get(variable)
        if path:
            return f"the certificate file {path} (from {variable})"
    return f"the certificate file {requests.certs.where()}"


def _content_range(response: requests.Response) -> tuple[int | None, int | None]:
    """Read the first byte sent and the size of the whole file, where the server states them."""
    header = response.headers.get("Content-Range", "")
    match = re.fullmatch(r"bytes (?:(?P<first>\d+)-\d+|\*)/(?:(?P<size>\d+)|\*)", header)
    if not match:
        return None, None

    first_byte = int(match["first"]) if match["first"] else None
    file_size = int(match["size"]) if match["size"] else None
    return first_byte, file_size


def _validator(response: requests.Response) -> str:
    """Read what tells this version of the file from others: its ETag, or else its date."""
    tag = response.headers.get("ETag", "")
    is_strong_tag = tag.startswith('"')  # If-Range does not allow a weak one.
    return tag if is_strong_tag else response.headers.get("Last-Modified", "")


def _is_encoded(response: requests.Response) -> bool:
    """Tell whether the server compressed the body, although we asked it not to."""
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _save(
    response: requests.Response, part: PartialFile, offset: int, file_size: int | None
) -> None:
    """Append the body to the partial file, or start that anew if `offset` is 0."""
    if not offset:
        part.discard()
        part.validator.write_text(_validator(response), "latin-1")

    try:
        with part.path.open("ab") as file:
            file.writelines(_body_chunks(response))
    except TransferError:
        # Decoded bytes give no position in the encoded stream, so they cannot be continued.
        if _is_encoded(response):
            part.discard()
        raise

    if file_size is not None and part.size < file_size:
        raise TransferError("the server sent only a part of the file", retry=True)

    has_marked_end = response.raw.chunked or response.raw.length_remaining is not None
    if file_size is None and not has_marked_end:
        raise UnmarkedEndError


def _body_chunks(response: requests.Response) -> Iterator[bytes]:
    """Yield the body as it arrives, and raise TransferError if the network fails on the way."""
    try:
        while True:
            # Unlike iter_content, read1 hands over what came before a cut, however little.
            chunk = response.raw.read1(_CHUNK_BYTES, decode_content=True)
            if not chunk:
                return
            yield chunk
    except _NETWORK_ERRORS as error:
        raise _network_fault(error) from None


def _refusal(response: requests.Response) -> TransferError:
    """Describe an HTTP error. One that comes from a busy or failing server is worth a retry."""
    status = response.status_code
    phrases = {code.value: f" {code.phrase}" for code in HTTPStatus}
    is_busy = status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    retry_after = response.headers.get("Retry-After", "")

    return TransferError(
        f"HTTP {status}{phrases.get(status, '')}",
        retry=is_busy or status >= HTTPStatus.INTERNAL_SERVER_ERROR,
        status=status,
        wait=float(retry_after) if retry_after.isdecimal() else 0,
    )


def _network_fault(error: Exception) -> TransferError:
    """Put an error of requests or urllib3 in plain words, which do not quote the address."""
    causes = [error, *error.args]  # requests wraps urllib3's error as an argument of its own.
    timeouts = (requests.Timeout, urllib3.exceptions.ReadTimeoutError)

    if any(isinstance(cause, timeouts) for cause in causes):
        return TransferError("the server did not answer in time", retry=True)
    if isinstance(error, requests.exceptions.SSLError | urllib3.exceptions.SSLError):
        return _tls_fault(str(error))
    if any(isinstance(cause, urllib3.exceptions.ProtocolError) for cause in causes):
        return TransferError("the connection was cut", retry=True)
    if isinstance(error, requests.ConnectionError):
        return TransferError("the server or proxy cannot be reached", retry=True)
    return TransferError(f"the request failed ({type(error).__name__})", retry=False)


def _tls_fault(text: str) -> TransferError:
    """Tell from OpenSSL's message whether a certificate is at fault, which no retry would mend."""
    if "CERTIFICATE_VERIFY_FAILED" in text:
        match = re.search(r"certificate verify failed: ([\w -]+)", text)
        reason = f" ({match[1].strip()})" if match else ""
        problem = f"the server's certificate is not trusted{reason} by {_certificate_bundle()}"
    elif "X509" in text or "PEM" in text:
        problem = f"{_certificate_bundle()} holds no valid certificate"
    else:
        return TransferError("no secure connection: it broke off", retry=True)

    return TransferError(f"no secure connection: {problem}", retry=False)
