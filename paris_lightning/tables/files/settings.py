"""The settings that settle what a table's file leaves open."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from paris_lightning.errors import SettingError, choice, whole

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Format:
    """None stands for "detect it"."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    missing: list[str] = field(default_factory=list)
    binding: bool = True
    """False for any file but the training file: it may be saved otherwise, so the settings only break ties."""
    settable: bool = True
    """False where the user has no data.* settings to give, as in predict."""

    @classmethod
    def checked(
        cls, encoding: Any, delimiter: Any, decimal: Any, date_order: Any, header_row: Any, sheet: Any, missing: Any
    ) -> "Format":
        if encoding is not None:
            try:
                "".encode(encoding := codecs.lookup(str(encoding)).name)
            except LookupError:
                raise SettingError("encoding", "the name of an encoding, such as cp1250", encoding) from None
        if delimiter is not None:
            delimiter = {**DELIMITERS, "\\t": "\t"}.get(str(delimiter), str(delimiter))
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
                raise SettingError("delimiter", f"one character, or one of {', '.join(DELIMITERS)}", delimiter)
        if decimal not in (None, *DECIMALS.values()):
            decimal = DECIMALS[choice("decimal", decimal, DECIMALS)]
        return cls(
            encoding,
            delimiter,
            decimal,
            None if date_order is None else choice("date_order", date_order, DATE_ORDERS),
            None if header_row is None else whole("header_row", header_row, 0),
            None if sheet is None else str(sheet),
            words("missing", missing),
        )

    def mend(self, edit: str, setting: str) -> str:
        """A sentence that offers an edit of the file and, where the user can give one, a setting."""
        return f"{edit}, or set {setting}" if self.settable else edit


def words(name: str, value: Any) -> list[str]:
    """A setting that lists words. One word alone will do."""
    if isinstance(value, dict):
        raise SettingError(name, "a list such as [a,b]", value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [] if value is None else [value]
    return [str(word) for word in value]
