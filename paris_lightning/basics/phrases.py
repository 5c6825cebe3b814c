"""Pieces of sentences that notes and errors share."""

import os
import re
import shlex
from collections.abc import Iterable
from itertools import groupby


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first `most` names, and how many more there are. A single further name is given rather than counted."""
    names = list(names)
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    """For instance "1 row", or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(probability: float) -> str:
    """Write a probability as a percentage that is never rounded to 0% or 100%."""
    if probability < 0.001:
        return "<0.1%"
    if probability < 0.095:
        return f"{probability:.1%}"
    rounded = f"{probability:.0%}"
    return ">99%" if rounded == "100%" else rounded


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """For instance "fold 3", or "folds 1, 2 and 5 to 20"."""
    ordered = sorted(numbers)
    parts = []
    # Consecutive numbers have the same difference from their positions.
    for _, pairs in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        span = [str(number) for _, number in pairs]
        parts += span if len(span) < 3 else [f"{span[0]} to {span[-1]}"]
    plural = "s" if len(ordered) > 1 else ""
    return f"{noun}{plural} {with_and(parts)}"


def quote_argument(argument: object, *, windows: bool = os.name == "nt") -> str:
    """An argument of a printed command, quoted so that the user can paste it into their shell."""
    text = str(argument)
    if not windows:
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:/\\=+-]+", text):
        return text
    # cmd.exe knows only double quotes. Backslashes before one are doubled, and a quote is written twice.
    return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", text) + '"'


def with_and(parts: list[str]) -> str:
    """For instance "a, b and c"."""
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def rounded(value: float) -> str:
    """Format to three digits, but a whole number below 100,000 in full.

    Four digits take no comma, since they may be a year.
    """
    if 1000 <= abs(value) < 100_000:
        return exact(round(value))
    return exact(float(f"{value:.3g}"))


def exact(value: float) -> str:
    """Format to ten digits, with commas from 10,000 up."""
    return f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:.10g}"
