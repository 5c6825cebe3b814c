"""What a run tells its user, as data."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from paris_lightning.basics.phrases import listed

Level = Literal["detail", "info", "warning"]
"""A detail is for researchers, and `paris fit` leaves it out. In Python, a warning is raised as a `DataWarning`."""


class Note(str):
    """A sentence for the user, with a `code`, a `level` and the `values` that it states.

    Code that reacts to a note goes by those three and never by its wording. A note is a string, because the public
    interfaces pass notes as lists of strings, and a user's own source or method may add plain ones.

    Attributes:
        code: what kind of note it is, such as "leak". `find(notes, code)` gives the first of a kind.
        level: "detail", "info" or "warning".
        values: what it states, by name, such as the "columns" of a leak.
    """

    code: str
    level: Level
    values: dict[str, Any]

    def __new__(cls, code: str, text: str, level: Level = "info", **values: Any) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.level = level
        note.values = values
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    @classmethod
    def of(cls, note: str) -> "Note":
        """A plain string as a note with no code."""
        return note if isinstance(note, Note) else cls("", note)

    def about(self, origin: str) -> "Note":
        """The same note, prefixed with the file that it concerns."""
        return Note(self.code, f"{origin}: {self}", self.level, **self.values)


def find(notes: Iterable[str], code: str) -> Note | None:
    """The first note with this code, or None."""
    return next((note for note in map(Note.of, notes) if note.code == code), None)


def at_level(notes: Iterable[str], *levels: Level) -> list[str]:
    return [note for note in map(Note.of, notes) if note.level in levels]


class ColumnNotes:
    """Gathers what was done to which column, into one note for each treatment."""

    def __init__(self) -> None:
        self._columns: dict[str, list[str]] = {}
        self._usual: set[tuple[str, str]] = set()

    def add(self, treatment: str, column: str, usual: bool = False) -> None:
        """A `usual` treatment was given in training too, and is no cause for a warning."""
        if usual:
            self._usual.add((treatment, column))
        columns = self._columns.setdefault(treatment, [])
        if column not in columns:
            columns.append(column)

    def lines(self) -> list[str]:
        return [_column_note(treatment, columns, "info") for treatment, columns in self._columns.items()]

    def warnings(self) -> list[str]:
        """The notes on the treatments that are not `usual`."""
        unusual = {
            treatment: [column for column in columns if (treatment, column) not in self._usual]
            for treatment, columns in self._columns.items()
        }
        return [_column_note(treatment, columns, "warning") for treatment, columns in unusual.items() if columns]


def _column_note(treatment: str, columns: list[str], level: Level) -> Note:
    return Note("columns", f"{treatment}: {listed(columns, 40)}.", level, treatment=treatment, columns=list(columns))
