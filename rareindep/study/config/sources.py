"""Where a data set comes from, and where its download is kept."""

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

# A colon before anything but a port starts a password, which may hold any character.
_LOGIN = re.compile(r"^(?>(\w+://)?)(?:[^/?#:]*:(?!\d+[/?#]).*?@)?(?:[^/?#]*@)?")


class Auth(NamedTuple):
    """The names of the environment variables that hold the credentials."""

    bearer: str | None = None
    username: str | None = None
    password: str | None = None


class Address(NamedTuple):
    """One source of a file.

    `members` are unpacked in turn from nested zips. `hint` is shown when access is forbidden.
    """

    url: str
    members: tuple[str, ...] = ()
    auth: Auth | None = None
    hint: str = ""


class Retries(NamedTuple):
    """How patient a download is.

    It gives up after so many `attempts` in a row that bring no new byte. It waits `timeout` seconds
    for an answer, and `pause` seconds before the first new attempt.
    """

    attempts: int
    timeout: float
    pause: float


class Shelf(NamedTuple):
    """The place of one download in the cache of its data set's name, which runs may share.

    The first is called `data`, and `data.key` says whose it is. A download of the same name from
    other sources gets a file of its own, so that no run is handed another's data.
    """

    place: str  # It is no Path, as one Python cannot load another's from a job's parameters.
    key: str

    @classmethod
    def for_sources(cls, folder: Path, sources: list[Address], expected: object) -> "Shelf":
        """Give a download its place in `folder`, keyed by its sources and what is `expected`."""
        addresses = [(source.url, source.members) for source in sources]
        identity = repr((addresses, expected))
        key = hashlib.sha256(identity.encode()).hexdigest()[:16]
        return cls(str(folder), key)

    @property
    def folder(self) -> Path:
        return Path(self.place)

    @property
    def first(self) -> Path:
        """The file of whichever download came first to this folder."""
        return self.folder / "data"

    @property
    def key_file(self) -> Path:
        """The file that holds the first download's key."""
        return self.folder / "data.key"

    @property
    def further(self) -> Path:
        """The file of this download, if another came first."""
        return self.folder / f"data-{self.key}"

    def find(self) -> Path | None:
        """Return the downloaded file with this key, or None if there is none yet."""
        if self.further.is_file():
            return self.further

        came_first = self.key_file.is_file() and self.key_file.read_text() == self.key
        if came_first and self.first.is_file():
            return self.first
        return None


def without_secrets(url: str) -> str:
    """Strip an address of its user, password, query and fragment, even if it is malformed.

    So https://me:secret@host/data.csv?token=1 becomes https://host/data.csv.
    """
    without_login = _LOGIN.sub(r"\1", url)
    return re.split(r"[?#;]", without_login)[0]
