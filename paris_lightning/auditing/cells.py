"""Evidence on the inputs: a number that the other cells of its row speak against."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.contracts import Context, Rows
from paris_lightning.distribution import MIDDLE
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty.calibration import out_of_fold
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.warp import Warp

FAR = 2.5
"""A cell is suspect if its error is so many times its column's usual largest."""
USUAL_LEVEL, SMALLEST = 0.99, 0.25
"""That is this quantile of the errors, and at least this share of the column's deviation."""
MOST_SHOWN = 0.005
"""Past this share of the rows, as on a wide table, a cell must be twice as far."""
FEWEST_VALUES, SHARED = 10, 0.01
"""A column with fewer values is a code. A value that this share of the rows have is no slip."""
PREDICTORS, LEARNED_FROM, TREES = 10, 3000, 18
"""Each column is learned from so many others and so many rows, so that the time grows no faster than the table."""


@dataclass(frozen=True)
class Column:
    name: str
    values: np.ndarray
    suggested: np.ndarray
    """By the row's other cells, out of fold."""
    warp: Warp
    usual: float
    place: int
    """Among the inputs."""

    @classmethod
    def fit(cls, name: str, values: np.ndarray, suggested: np.ndarray, warp: Warp, place: int) -> "Column":
        own = warp(values[known := ~np.isnan(values)])
        errors = np.sort(np.abs(own - warp(suggested[known])))
        deviation = own.clip(*np.quantile(own, [SHARED, 1 - SHARED])).std()
        usual = max(errors[min(int(USUAL_LEVEL * len(errors)), len(errors) - 4)], SMALLEST * deviation)
        return cls(name, values, suggested, warp, usual or np.inf, place)

    def distances(self, rows: np.ndarray | slice | int, values: np.ndarray | float) -> np.ndarray:
        """Of these values from what those rows' other cells suggest."""
        return np.nan_to_num(np.abs(self.warp(np.asarray(values)) - self.warp(self.suggested[rows])) / self.usual)

    @property
    def scores(self) -> np.ndarray:
        _, places, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        return self.distances(slice(None), self.values) * (counts[places] < max(SHARED * len(places), 3))

    def strangeness(self, row: int) -> float:
        """How far the value lies from the column's others, whatever its row."""
        some = self.values[:: len(self.values) // LEARNED_FROM + 1]
        low, middle, high = self.warp(np.nanquantile(some, [0.05, 0.5, 0.95]))
        return float(abs(self.warp(self.values[row]) - middle) / (high - low or 1))


def columns_of(rows: Rows, numbers: dict[str, tuple[np.ndarray, slice]], context: Context) -> list[Column]:
    """`numbers` has each numeric column's values, and its place among the inputs."""
    ranks = np.searchsorted(np.sort(rows.y), rows.y) / len(rows)
    x = np.column_stack([rows.x, (12**0.5 * (ranks - 0.5)).astype(np.float32)])
    sample = x[:: len(x) // LEARNED_FROM + 1].clip(-3, 3)
    sample = (sample - sample.mean(0)) / (sample.std(0) + 1e-6)
    columns, forest, random = [], Forest(trees=TREES, leaf=3), np.random.default_rng(context.seed)
    parts = cross_splits(rows, 3, 1 / 3)
    for name, (values, place) in numbers.items():
        known = ~np.isnan(values)
        splits = [(random.permutation(train[known[train]])[:LEARNED_FROM], held) for train, held in parts]
        if len(np.unique(values[known])) < FEWEST_VALUES or min(len(train) for train, _ in splits) < FEWEST_VALUES:
            continue
        related = np.maximum(*(np.abs(own @ sample) for own in (sample[:, place.start], _bend(sample[:, place.start]))))
        related[place] = -1
        inputs = x[:, np.argsort(-related, kind="stable")[: min(PREDICTORS, x.shape[1] - place.stop + place.start)]]
        warp = Warp.smooth(values[known].clip(*np.quantile(values[known], [SHARED, 1 - SHARED])))
        trees = forest.fit(Rows(inputs, np.nan_to_num(values), rows.info), splits, warp, context)
        z = out_of_fold(trees, splits, inputs, np.arange(len(rows)))[:, MIDDLE]
        columns.append(Column.fit(name, values, warp.unrounded(z), warp, place.start))
    return columns


def _bend(column: np.ndarray) -> np.ndarray:
    """So that a U-shaped relation counts too."""
    return np.abs(column) - np.abs(column).mean()


def suspects(columns: list[Column]) -> dict[int, tuple[Column, float]]:
    """By position, each row that has a suspect cell, with the worst one and its score."""
    if not columns:
        return {}
    worst, scores = np.zeros(len(columns[0].values), int), np.zeros(len(columns[0].values))
    for place, column in enumerate(columns):
        worse = (own := column.scores) > scores
        worst[worse], scores[worse] = place, own[worse]
    allowed = np.sort(scores)[-max(int(MOST_SHOWN * len(scores)), 3) - 1]
    found = np.flatnonzero(scores > np.clip(allowed, FAR, 2 * FAR))
    return {int(row): (columns[worst[row]], float(scores[row])) for row in found}


def swapped_with(row: int, column: Column, others: list[Column]) -> Column | None:
    """The column whose cell is off too, if each of the two would fit in the other's place."""
    for other in others:
        own, theirs = column.values[row], other.values[row]
        now, then = other.distances(row, theirs), max(column.distances(row, theirs), other.distances(row, own))
        if other is not column and now > 1 and then < min(FAR / 2, now / 2) and not np.isnan(theirs):
            return other
    return None
