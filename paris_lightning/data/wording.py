"""Phrases that notes and errors about tables share."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names) if len(names) <= most + 1 else f"{', '.join(names[:most])} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Notes:
    """Gathers what was done to which column, into one line for each treatment."""

    def __init__(self) -> None:
        self.columns: dict[str, list[str]] = {}

    def add(self, treatment: str, column: str) -> None:
        if column not in self.columns.setdefault(treatment, []):
            self.columns[treatment].append(column)

    def lines(self) -> list[str]:
        return [f"{treatment}: {listed(columns, 40)}." for treatment, columns in self.columns.items()]
