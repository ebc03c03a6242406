"""The texts of notes and errors, worded for the library, a command or the workflow.

One option is typed in three ways: `n_resamples=99` in Python, `--resamples 99` in a terminal, and
`n_resamples: 99` in the workflow's config. The code that writes a message does not know who will
read it. So a `Message` keeps such words as `Term`s, and `worded` chooses when the text is shown.

Code tells notes apart by their class. It searches their text only where a stored table, or one that
a user hands to `plot_screen`, has nothing else.
"""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Self

Audience = Literal["library", "command", "workflow"]


class Term(NamedTuple):
    """Words that differ with who reads them, as an option's name does.

    Attributes
    ----------
    library, command, workflow
        The words for a caller in Python, for a user of the command, and for one of the workflow.
    """

    library: str
    command: str
    workflow: str


# These flags are not simply the keyword with dashes.
_IRREGULAR_FLAGS = {"n_resamples": "--resamples", "s": "-s"}


def option(name: str) -> Term:
    """Name a keyword argument, which is a flag of the command and a key of the config."""
    regular_flag = "--" + name.replace("_", "-")
    flag = _IRREGULAR_FLAGS.get(name, regular_flag)
    return Term(library=name, command=flag, workflow=name)


def setting(name: str, value: object) -> Term:
    """Write an option with its value, as each audience would type it."""
    flag = option(name).command
    if value is True:
        return Term(library=f"{name}=True", command=flag, workflow=f"{name}: true")

    literal = f'"{value}"' if isinstance(value, str) else value
    return Term(library=f"{name}={literal}", command=f"{flag} {value}", workflow=f"{name}: {value}")


# Only a caller in Python knows the features as x and the labels as y.
X_HAS = Term(library="x has", command="The features have", workflow="The features have")
Y_HAS = Term(library="y has", command="The label column has", workflow="The label column has")
OMIT = setting("nan_policy", "omit")


class Message(str):
    """Text in the library's words, which keeps its `parts` so that it can be worded for others.

    A part is plain text, a `Term` or another Message. String operations give a plain `str` and lose
    the parts, so messages are joined by `Message(first, second)`.
    """

    parts: tuple[str | Term, ...]

    def __new__(cls, *parts: str | Term) -> Self:
        message = super().__new__(cls, _join_parts(parts, "library"))
        message.parts = parts
        return message


class Note(Message):
    """A sentence on the data: what was left out, assumed or found doubtful."""


class Caution(Note):
    """A reason to doubt the p-value, which must stand wherever the p-value is shown."""


class DetailNote(Note):
    """A note that is routine in a screen. Its table keeps it, and the command does not print it."""


class MethodNote(Message):
    """A phrase on how a statistic, a p-value or an interval was found."""


class PrecisionNote(MethodNote):
    """The standard error of one p-value, which no two tests share."""


class DcovFallbackNote(MethodNote):
    """The note that a category was tested by dcov, as the chosen statistic needs an order."""


class JoinedNotes(Message):
    """Several notes as one cell of a table. `notes` holds them as they were, with their types."""

    notes: list[str]

    @classmethod
    def from_notes(cls, notes: Iterable[str]) -> Self:
        """Join the notes that are not empty with semicolons, and drop their full stops."""
        kept_notes = [note for note in notes if note]

        def text_for(audience: Audience) -> str:
            return "; ".join(worded(note, audience).removesuffix(".") for note in kept_notes)

        text = Term(
            library=text_for("library"), command=text_for("command"), workflow=text_for("workflow")
        )
        joined = cls(text)
        joined.notes = kept_notes
        return joined


def counted(count: int, noun: str) -> str:
    """Put a count before a noun, as in "1 table" and "2 tables"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(texts: Sequence[str], most: int) -> str:
    """Join at most so many texts with commas, and count the rest: "a, b and 3 more"."""
    shown = ", ".join(texts[:most])
    if len(texts) <= most:
        return shown
    return f"{shown} and {len(texts) - most:,} more"


def cautions_among(notes: Iterable[str]) -> list[Caution]:
    """Pick out the notes that doubt a p-value."""
    return [note for note in notes if isinstance(note, Caution)]


def worded(message: object, audience: Audience = "library") -> str:
    """Return a note, an error or a warning as plain text for this audience."""
    if isinstance(message, Message):
        return _join_parts(message.parts, audience)

    # The package's errors and warnings carry a Message as their only argument.
    if isinstance(message, BaseException) and len(message.args) == 1:
        argument = message.args[0]
        if isinstance(argument, Message):
            return _join_parts(argument.parts, audience)

    return str(message)


def _join_parts(parts: tuple[str | Term, ...], audience: Audience) -> str:
    """Put a message's parts together, with each `Term` in this audience's words."""
    texts = []
    for part in parts:
        if isinstance(part, Term):
            texts.append(getattr(part, audience))
        else:
            texts.append(worded(part, audience))  # It may be a Message with Terms of its own.
    return "".join(texts)
