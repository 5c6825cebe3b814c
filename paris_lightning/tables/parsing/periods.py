"""Parsing quarters, months and ISO weeks that are written with their year, such as 2024Q1, 202311 and 2023-W51."""

import datetime
import re

import numpy as np
import pandas as pd

from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dates import EPOCH, MONTHS
from paris_lightning.tables.parsing.dtypes import as_labels, label

LETTERS = {"q": "quarter", "m": "month", "w": "week", "wk": "week", "cw": "week", "kw": "week"}
RANGES = {"year": (1700, 2200), "quarter": (1, 4), "month": (1, 12), "week": (0, 54), "day": (1, 31), "hour": (0, 24)}
"""The lowest and the highest number of each part of a time. Some programs number a year's broken weeks 0 and 54."""
_YEAR = r"(?P<year>(1[7-9]|2[01])\d\d)"
_LETTER = f"(?P<letter>{'|'.join(LETTERS)})"
_NUMBER = r"(?P<number>\d\d?)"
_FORMS = (
    re.compile(rf"{_YEAR}[-/_ ]?{_LETTER}? ?{_NUMBER}"),
    re.compile(rf"{_LETTER} ?{_NUMBER}[-/_ ]?{_YEAR}"),
)
_PART = re.compile(rf"({_LETTER}|fy|p|week|month|quarter)? ?(?P<number>\d+)")


def period_of(name: str, column: pd.Series) -> str:
    """Return "quarter", "month" or "week" if each of a column's cells is such a period with its year, and else "".

    A letter says which. Without one, the column's name does, or else the largest number. Such numbers could be any
    codes, so they must pass from one year to the next, unless the name is that of a time.
    """
    filled = column.dropna()
    if not len(filled) or not _match(label(filled.iloc[0])):
        return ""
    labels = as_labels(filled)[1][1:]
    matches = [found for text in labels if (found := _match(text))]
    if len(matches) < len(labels):
        return ""
    if letter := matches[0]["letter"]:
        return LETTERS[letter]
    numbers = [int(found["number"]) for found in matches]
    named = identifiers.period_in_name(name)
    has_several_years = len({found["year"] for found in matches}) > 1
    if not (has_several_years or named or identifiers.date_role(name) == "own"):
        return ""
    has_one_digit = all(len(found["number"]) == 1 for found in matches)
    for period in (named, "quarter" if has_one_digit else "", "month", "week"):
        if period and RANGES[period][0] <= min(numbers) and max(numbers) <= RANGES[period][1]:
            return period if period == "quarter" or not has_one_digit else ""
    return ""


def first_day(text: str, period: str) -> float:
    """Return a period's first day since 1970, or NaN. `period` says what its number counts, if no letter does."""
    found = _match(text)
    if found and found["letter"]:
        period = LETTERS[found["letter"]]
    if not found or not period:
        return np.nan
    return days_since_1970(int(found["year"]), **{period: int(found["number"])})


def days_since_1970(
    year: int, quarter: int | None = None, month: int = 1, week: int | None = None, day: int = 1
) -> float:
    """Return the first day of a time that is given in parts, or NaN if there is no such time. Weeks are ISO weeks."""
    try:
        if week is not None:
            return (datetime.date.fromisocalendar(year, week, 1) - EPOCH).days
        return (datetime.date(year, month if quarter is None else 3 * quarter - 2, day) - EPOCH).days
    except ValueError:
        return np.nan


def part_numbers(column: pd.Series, part: str) -> np.ndarray:
    """Return a column of one `part` of a time, with cells such as 7, Q3, W07 or July, as numbers. Any other is NaN."""
    codes, labels = as_labels(column)
    numbers = np.full(len(labels), np.nan)
    for place, text in enumerate(map(str.lower, labels)):
        if found := _PART.fullmatch(text):
            numbers[place] = float(found["number"])
        elif part == "month":
            numbers[place] = MONTHS.get(text.rstrip("."), np.nan)
    low, high = RANGES[part]
    return np.where((low <= numbers) & (numbers <= high), numbers, np.nan)[codes]


def _match(text: str) -> re.Match[str] | None:
    return next((found for form in _FORMS if (found := form.fullmatch(text.lower()))), None)
