"""The user's settings for reading a table's file."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from paris_lightning.basics.storable import storable
from paris_lightning.errors import SettingError, choice, whole

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@storable
@dataclass(frozen=True)
class Format:
    """How a file is written. A field that is None is detected from the file. It is stored with the model."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    """The row of column names, counted from 1, or 0 if the file has none."""
    sheet: str | None = None
    missing: list[str] = field(default_factory=list)
    """Further words or numbers that mark a missing value."""
    binding: bool = True
    """True for the training file. Any other may have been saved differently, so the settings only break ties."""
    settable: bool = True
    """Whether messages may suggest data.* settings. It is False where the user can give none, as in predict."""

    @classmethod
    def checked(
        cls, encoding: Any, delimiter: Any, decimal: Any, date_order: Any, header_row: Any, sheet: Any, missing: Any
    ) -> "Format":
        """Build a format from the user's raw settings, and raise a `SettingError` for any that is invalid."""
        if encoding is not None:
            encoding = _check_encoding(encoding)
        if delimiter is not None:
            delimiter = _check_delimiter(str(delimiter))
        if decimal not in (None, *DECIMALS.values()):
            decimal = DECIMALS[choice("decimal", decimal, DECIMALS)]
        return cls(
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            date_order=None if date_order is None else choice("date_order", date_order, DATE_ORDERS),
            header_row=None if header_row is None else whole("header_row", header_row, 0),
            sheet=None if sheet is None else str(sheet),
            missing=words("missing", missing),
        )

    def mend(self, edit: str, setting: str) -> str:
        """Return the advice that ends a message: an `edit` of the file and, if the user can give one, a `setting`."""
        return f"{edit}, or set {setting}" if self.settable else edit


def _check_encoding(encoding: Any) -> str:
    """Return Python's name for the encoding."""
    try:
        encoding = codecs.lookup(str(encoding)).name
        "".encode(encoding)  # This refuses codecs that are not for text, such as base64.
    except LookupError:
        raise SettingError("encoding", "the name of an encoding, such as cp1250", encoding) from None
    return encoding


def _check_delimiter(setting: str) -> str:
    """Return the character that the setting gives, by its name or as it is."""
    by_name = DELIMITERS | {"\\t": "\t"}
    delimiter = by_name.get(setting, setting)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise SettingError("delimiter", f"one character, or one of {', '.join(DELIMITERS)}", delimiter)
    return delimiter


def words(name: str, value: Any) -> list[str]:
    """Return the `value` of the setting `name` as a list of strings. A single word or None is accepted too."""
    if isinstance(value, dict):
        raise SettingError(name, "a list such as [a,b]", value)
    if value is None:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [str(value)]
    return [str(word) for word in value]
