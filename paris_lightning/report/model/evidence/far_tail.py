"""The evidence on the far tail: the most extreme labels against what the model expects, and return levels."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model import Model
from paris_lightning.report.model.evidence.effects import encoder_of
from paris_lightning.tables.parsing.column_types import WRITTEN

EXTREME_LABELS = 10
YEAR = 365
MIN_YEARS = 5
"""Return levels need so many full years on record."""
MAX_ROWS_A_YEAR = 5000
"""A year with more rows would be slow to simulate."""
FULL_YEAR = 0.8
"""A year counts if it has this share of the rows of the latest one."""
RETURN_PERIODS = np.array([1.25, 1.5, 2, 3, 5, 10, 20, 50, 100, 200])
DRAWS = 10_000
MIN_DRAWS_BEYOND = 10
BAND_SCORE = 1.645
"""The normal score of the ends of a 90% band."""


def extreme_labels(rows: Rows, distribution: Distribution, side: int) -> pd.DataFrame:
    """The most extreme held-out labels. `expected` is how many of all rows should reach each, and `observed` did."""
    order = np.argsort(-side * rows.y, kind="stable")[:EXTREME_LABELS]
    y = rows.y[order]
    predicted = distribution._take(order)
    return pd.DataFrame(
        {
            "row": rows.info["row"].to_numpy()[order],
            "label": y,
            "median": predicted.quantile(0.5),
            "probability": 1 - predicted._probabilities(y, -side),
            "observed": [rows.row_weights @ (side * rows.y >= side * label) for label in y],
            "expected": [rows.row_weights @ (1 - distribution._probabilities(label, -side)) for label in y],
        }
    )


@dataclass(frozen=True)
class ReturnLevels:
    """For each period T in `RETURN_PERIODS`, the value that next year's extreme passes with probability 1 / T."""

    side: int
    levels: np.ndarray
    band: np.ndarray
    """The two ends of the levels' band, with shape (2, periods)."""
    extremes: np.ndarray
    """The extreme of each full year on record, the most extreme first."""

    @classmethod
    def of(cls, dataset: Dataset, model: Model, side: int) -> "ReturnLevels | None":
        """Simulate next year from the last year's rows, with their dates moved on. None without several years.

        The band takes the tail's shape to the ends of its interval, and with it the yearly rate of extremes, which n
        years fix to within a factor of exp(1.645 / √n).
        """
        encoder = encoder_of(dataset)
        rows = dataset.learned_rows()
        if encoder.time_unit != "days" or rows.dates is None or rows.raw is None or not model.head.tails:
            return None
        years_ago = (np.nanmax(rows.dates) - rows.dates) // YEAR
        by_year = pd.Series(side * rows.y).groupby(years_ago)
        latest = rows[np.flatnonzero(years_ago == 0)]
        is_full = by_year.size() >= FULL_YEAR * len(latest)
        extremes = by_year.max()[is_full].to_numpy()
        if len(extremes) < MIN_YEARS or len(latest) > MAX_ROWS_A_YEAR or latest.raw is None:
            return None
        times = [name for name in (encoder.time, f"{encoder.time}{WRITTEN}") if name in latest.raw]
        later = latest.raw.assign(**{str(name): latest.raw[name] + pd.Timedelta(days=YEAR) for name in times})
        if (distribution := model.answer(encoder.encode(replace(latest, raw=later))).distribution) is None:
            return None

        def levels(shape: float | None, factor: float) -> np.ndarray:
            """The return levels if the tail had this `shape`, and extremes came `factor` times less often."""
            next_year = distribution if shape is None else distribution._with_shape(side, shape)
            not_passed = (1 - 1 / RETURN_PERIODS) ** factor
            probabilities = (1 - not_passed).clip(min=MIN_DRAWS_BEYOND / DRAWS)
            if side > 0:
                return next_year.max(draws=DRAWS).quantile(1 - probabilities)[0]
            return next_year.min(draws=DRAWS).quantile(probabilities)[0]

        tail = model.head.tails[side > 0]
        factor = np.exp(BAND_SCORE / np.sqrt(len(extremes)))
        mild = levels(tail.low, factor)
        severe = levels(max(tail.high, tail.shape), 1 / factor)
        most_extreme_first = side * np.sort(extremes)[::-1]
        return cls(side, levels(shape=None, factor=1), np.array([mild, severe]), most_extreme_first)
