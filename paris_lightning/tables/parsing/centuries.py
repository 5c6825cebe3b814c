"""Choosing the century of years that are written with two digits."""

import datetime

import numpy as np

from paris_lightning.tables.parsing import identifiers

POSIX_FIRST_YEAR = 1969
"""Where nothing better is known, two digits mean one of the hundred years from this one."""
YEARS_AHEAD = {"birth": 0, "end": 40}
"""How far after today a column's median year may lie, by what its name says of it. It is otherwise 5 years."""


def first_year(name: str, short: np.ndarray, full: np.ndarray) -> int:
    """Return the first of the hundred years that two digits mean in this column, in training and in new rows.

    `short` holds the years that were written with two digits, in any century, and `full` the others. The reading is
    the one with the least sum of the years that it spans and the years by which it ends after today. The hundred years
    are then centred on it, so that a new row gets the century nearest to the training rows.
    """
    today = datetime.date.today().year
    if not len(short):
        return _centred(*np.quantile(full, [0.01, 0.99]).astype(int)) if len(full) else POSIX_FIRST_YEAR
    digits, counts = np.unique(short % 100, return_counts=True)
    anchors = np.quantile(full, [0.25, 0.75]).astype(int) if len(full) else np.zeros(0, int)
    latest_median = today + YEARS_AHEAD.get(identifiers.date_role(name), 5)

    def cost(first: int) -> tuple[bool, int]:
        years = first + (digits - first) % 100
        order = years.argsort()
        median = years[order][np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]
        implausible = not len(full) and not latest_median - 100 < median <= latest_median
        return implausible, int(np.ptp(np.r_[years, anchors]) + max(years.max() - today, 0))

    first = min(range(today - 200, today + 50), key=cost)
    years = first + (digits - first) % 100
    return _centred(years.min(), years.max())


def _centred(low: int, high: int) -> int:
    """Of a span that is longer than a century, the later part is kept, with room for 20 more years."""
    return int(low - (99 - (high - low)) // 2 if high - low < 100 else high - 79)
