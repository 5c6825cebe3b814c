"""Small pieces of sentences."""

from collections.abc import Iterable
from itertools import groupby


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """For instance "fold 3", or "folds 1, 2 and 5 to 20"."""
    ordered, parts = sorted(numbers), []
    for _, pairs in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        span = [str(number) for _, number in pairs]
        parts += span if len(span) < 3 else [f"{span[0]} to {span[-1]}"]
    return f"{noun}{'s' * (len(ordered) > 1)} {listed(parts)}"


def listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
