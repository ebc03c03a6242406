"""Turn a text file's bytes into UTF-8 with LF line ends."""

import codecs
import re
from collections.abc import Callable
from typing import IO

from rareindep.io.source import shown
from rareindep.io.table import FileError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = "cp1252"
_FIX = "Set the encoding option (--encoding), or save the file as UTF-8."


def marked_encoding(start: bytes, asked: str | None) -> str | None:
    """The encoding that the first bytes or the user name; None for UTF-8 or a legacy code page."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if asked is not None:
        try:
            "".encode(asked)
        except LookupError:
            raise FileError(
                f"The encoding {asked!r} is unknown. Usual ones are utf-8, utf-16 and cp1252."
            ) from None
        if codecs.lookup(asked).name != "utf-16":
            return asked
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-16-le" if asked else None


class Utf8Reader:
    """Reads a stream in pieces. An unmarked file is UTF-8 until a byte shows that it is not."""

    def __init__(
        self, stream: IO[bytes], encoding: str | None, on_guess: Callable[[str], None]
    ) -> None:
        self._stream = stream
        self._encoding = encoding or "utf-8"
        self._may_guess = encoding is None
        self._on_guess = on_guess
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self._ended_in_cr = False

    def read(self, size: int, line: int) -> bytes | None:
        """The next piece, which starts on the given line; None at the end of the file."""
        raw = self._stream.read(size)
        if self._encoding == "utf-8" and raw.isascii() and not self._decoder.getstate()[0]:
            data = raw
        else:
            data = self._decode(raw, line).replace("\ufeff", "").encode()
        if not raw:
            return None
        if b"\0" in data:
            raise FileError(
                "The file holds binary data, not a table. Save it as CSV, TSV, Parquet or xlsx."
            )
        if self._ended_in_cr:
            data = data.removeprefix(b"\n")
        self._ended_in_cr = data.endswith(b"\r")
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data

    def _decode(self, raw: bytes, line: int) -> str:
        try:
            text = self._decoder.decode(raw, final=not raw)
        except UnicodeDecodeError as error:
            if self._may_guess and b"\0" in raw:
                return "\0"
            if self._may_guess and raw and error.object.decode(errors="ignore").isascii():
                return self._guess_legacy(error.object, line)
            line += error.object.count(b"\n", 0, error.start)
            tried = "UTF-8 or Windows-1252" if self._encoding == _LEGACY else self._encoding.upper()
            raise FileError(f"Line {line} is not {tried} text. {_FIX}") from None
        self._may_guess &= text.isascii()
        return text

    def _guess_legacy(self, raw: bytes, line: int) -> str:
        self._encoding, self._may_guess = _LEGACY, False
        self._decoder = codecs.getincrementaldecoder(_LEGACY)()
        text = self._decode(raw, line)
        example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)[0]
        self._on_guess(
            f"The file is not UTF-8, so Windows-1252 is assumed, which gives {shown(example)}. "
            "If that is wrong, set the encoding option (--encoding)."
        )
        return text
