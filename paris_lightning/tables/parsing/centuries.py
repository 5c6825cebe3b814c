"""Choosing the century of years that are written with two digits."""

import datetime

import numpy as np

from paris_lightning.tables.parsing import identifiers

POSIX_FIRST_YEAR = 1969
"""Where nothing better is known, two digits mean one of the hundred years from this one."""
YEARS_AHEAD = {"birth": 0, "end": 40}
"""How far after today a column's median year may lie, by what its name says of it."""
DEFAULT_YEARS_AHEAD = 5
"""The same for a column whose name says nothing."""
SPARE_YEARS = 20
"""If the years span more than a century, the hundred years end so long after the latest of them."""


def first_year(name: str, short: np.ndarray, full: np.ndarray) -> int:
    """Return the first of the hundred years that two digits mean in this column, in training and in new rows.

    `short` holds the years that were written with two digits, in any century, and `full` the others. Each candidate
    for the first year gives a reading of `short`. Its cost is the number of years that the column then spans, plus the
    number by which it ends after today. The hundred years are centred on the cheapest reading, so that a new row gets
    the century nearest to the training rows.
    """
    today = datetime.date.today().year
    if not len(short) and not len(full):
        return POSIX_FIRST_YEAR
    if not len(short):
        earliest, latest = np.quantile(full, [0.01, 0.99]).astype(int)
        return _centre_century(earliest, latest)
    digits, counts = np.unique(short % 100, return_counts=True)
    full_quartiles = np.quantile(full, [0.25, 0.75]).astype(int) if len(full) else np.zeros(0, int)
    latest_median = today + YEARS_AHEAD.get(identifiers.date_role(name), DEFAULT_YEARS_AHEAD)

    def read_from(first: int) -> np.ndarray:
        return first + (digits - first) % 100

    def cost(first: int) -> tuple[bool, int]:
        """A reading with an implausible median year sorts after all others."""
        years = read_from(first)
        order = years.argsort()
        middle = np.searchsorted(counts[order].cumsum(), counts.sum() / 2)
        median = years[order[middle]]
        implausible = not len(full) and not latest_median - 100 < median <= latest_median
        span = np.ptp(np.concatenate([years, full_quartiles]))
        years_after_today = max(years.max() - today, 0)
        return implausible, int(span + years_after_today)

    years = read_from(min(range(today - 200, today + 50), key=cost))
    return _centre_century(years.min(), years.max())


def _centre_century(low: int, high: int) -> int:
    """The first of the hundred years that are centred on these. Of a longer span, the later part is kept."""
    if high - low < 100:
        return int(low - (99 - (high - low)) // 2)
    return int(high + SPARE_YEARS - 99)
