"""Finding wrong inputs: a number that is far from what the other cells of its row predict."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.diagnostics.auditing.patterns import standardise_ranks
from paris_lightning.distribution import MIDDLE
from paris_lightning.pruning.ridge import RidgeFit, WeightedRows
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.members import out_of_fold

FAR = 2.5
"""A cell is suspect if its error is more than this many times its column's `error_scale`."""
ERROR_LEVEL = 0.99
"""A column's error scale is this quantile of its errors."""
MIN_ERROR_SCALE = 0.25
"""The error scale is at least this share of the column's standard deviation."""
FEW_ROWS = 3
"""However small the table, each share of its rows here stands for at least this many."""
MAX_SUSPECT_SHARE = 0.005
"""If more of the rows than this are suspect, as on a wide table, the threshold rises, to at most twice `FAR`."""
MIN_DISTINCT_VALUES = 10
"""A column with fewer values is taken for a code, and is not judged."""
REPEAT_SHARE = 0.01
"""A value that this share of the rows have is no typo."""
TRIM_SHARE = 0.01
"""This share at each end of a column is winsorised before its scale is measured."""
DOUBTED = 1.5
"""A column gets a forest if the regression gives one of its cells a higher score than this."""
MAX_FORESTS = 20
"""Of more such columns, those with the highest scores get one."""
FOLDS = 3
RIDGE = 1.0
MAX_PREDICTORS = 10
MAX_TRAINING_ROWS = 3000
TREES = 18
MANY_ROWS = 1500
"""These limit the forest of a column. From `MANY_ROWS` on, its errors are steady with half of the trees."""


@dataclass(frozen=True)
class Column:
    """A numeric column, with a prediction of each of its cells."""

    name: str
    values: np.ndarray
    suggested: np.ndarray
    """The value that the row's other cells predict, out of fold."""
    warp: Warp
    error_scale: float
    place: int
    """The column's position among the model's inputs."""

    @classmethod
    def fit(cls, name: str, values: np.ndarray, suggested: np.ndarray, warp: Warp, place: int) -> "Column":
        known = ~np.isnan(values)
        z = warp(values[known])
        errors = np.sort(np.abs(z - warp(suggested[known])))
        high_rank = min(int(ERROR_LEVEL * len(errors)), len(errors) - 1 - FEW_ROWS)
        error_scale = max(errors[high_rank], MIN_ERROR_SCALE * _winsorise(z).std())
        return cls(name, values, suggested, warp, error_scale or np.inf, place)

    def distances(self, rows: np.ndarray | slice | int, values: np.ndarray | float) -> np.ndarray:
        """How far `values` lie from the predictions for `rows`, in units of `error_scale`. A missing value gives 0."""
        errors = np.abs(self.warp(np.asarray(values)) - self.warp(self.suggested[rows]))
        return np.nan_to_num(errors / self.error_scale)

    @cached_property
    def scores(self) -> np.ndarray:
        """Each cell's distance from its prediction, or 0 if many rows have the same value."""
        _, places, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        is_uncommon = counts[places] < max(REPEAT_SHARE * len(places), FEW_ROWS)
        return self.distances(slice(None), self.values) * is_uncommon

    def strangeness(self, row: int) -> float:
        """How far the value lies from the column's others, whatever its row."""
        sample = self.values[:: len(self.values) // MAX_TRAINING_ROWS + 1]
        low, middle, high = self.warp(np.nanquantile(sample, [0.05, 0.5, 0.95]))
        return float(abs(self.warp(self.values[row]) - middle) / (high - low or 1))


def predict_columns(rows: Rows, numbers: dict[str, tuple[np.ndarray, slice]], context: Context) -> list[Column]:
    """Predict each numeric column from the inputs most correlated with it and from the label's rank.

    A regression predicts them all. Where it leaves a cell far off, a forest decides, since the relation may bend.
    `numbers` maps each column's name to its values and to its slice of the inputs.
    """
    ranks = np.searchsorted(np.sort(rows.y), rows.y) / len(rows)
    x = np.column_stack([rows.x, standardise_ranks(ranks)])
    sample = x[:: len(x) // MAX_TRAINING_ROWS + 1].clip(-3, 3)
    sample = (sample - sample.mean(0)) / (sample.std(0) + 1e-6)
    random = np.random.default_rng(context.seed)
    parts = cross_splits(rows, FOLDS, 1 / FOLDS)
    columns = {}
    tasks = {}
    for name, (values, place) in numbers.items():
        known = ~np.isnan(values)
        splits = [(random.permutation(train[known[train]])[:MAX_TRAINING_ROWS].copy(), held) for train, held in parts]
        distinct_count = len(np.unique(values[known]))
        training_count = min(len(train) for train, _ in splits)
        if min(distinct_count, training_count) < MIN_DISTINCT_VALUES:
            continue
        predictors = _choose_predictors(sample, place)
        warp = Warp.smooth(_winsorise(values[known]))
        z = _regress(x[:, predictors], warp(values), splits)
        columns[name] = Column.fit(name, values, warp.unrounded(z), warp, place.start)
        tasks[name] = predictors, splits

    worst_scores = {name: column.scores.max() for name, column in columns.items()}
    doubted = [name for name in columns if worst_scores[name] > DOUBTED]
    doubted = sorted(doubted, key=lambda name: -worst_scores[name])[:MAX_FORESTS]
    for number, name in enumerate(doubted, 1):
        context.monitor.status(f"auditing: a closer look at column {number} of {len(doubted)}")
        predictors, splits = tasks[name]
        column = columns[name]
        labelled = Rows(x[:, predictors], np.nan_to_num(column.values), rows.info)
        z = _predict_by_forest(labelled, splits, column.warp, context)
        columns[name] = Column.fit(name, column.values, column.warp.unrounded(z), column.warp, column.place)
    return list(columns.values())


def _regress(x: np.ndarray, z: np.ndarray, splits: list[Split]) -> np.ndarray:
    """Predict `z` out of fold by a ridge regression, within the range of most of its values."""
    features = np.column_stack([x, np.ones(len(x))])
    predictions = np.full(len(z), np.nanmedian(z))
    for train, held in splits:
        targets = _winsorise(z[train])
        centre = targets.mean()
        fit = RidgeFit(WeightedRows.of(features[train], targets - centre, None).moments(), RIDGE)
        predictions[held] = (centre + features[held] @ fit.weights).clip(targets.min(), targets.max())
    return predictions


def _predict_by_forest(rows: Rows, splits: list[Split], warp: Warp, context: Context) -> np.ndarray:
    """Each row's median on the scale of `warp`, out of fold."""
    forest = Forest(trees=TREES if len(rows) < MANY_ROWS else TREES // 2, leaf=3)
    trees = forest.fit(rows, splits, warp, context)
    return out_of_fold(trees, splits, rows.x, np.arange(len(rows)))[:, MIDDLE]


def _choose_predictors(sample: np.ndarray, place: slice) -> np.ndarray:
    """The positions of the other inputs that are most related to the column at `place`. `sample` is standardised."""
    column = sample[:, place.start]
    folded = np.abs(column) - np.abs(column).mean()  # its correlation shows a U-shaped relation
    correlation = np.maximum(np.abs(column @ sample), np.abs(folded @ sample))
    correlation[place] = -1
    other_count = sample.shape[1] - (place.stop - place.start)
    return np.argsort(-correlation, kind="stable")[: min(MAX_PREDICTORS, other_count)]


def _winsorise(values: np.ndarray) -> np.ndarray:
    low, high = np.quantile(values, [TRIM_SHARE, 1 - TRIM_SHARE])
    return values.clip(low, high)


def find_suspects(columns: list[Column]) -> dict[int, tuple[Column, float]]:
    """Map the position of each row that has a suspect cell to its worst column and that cell's score."""
    if not columns:
        return {}
    worst = np.zeros(len(columns[0].values), int)
    scores = np.zeros(len(columns[0].values))
    for place, column in enumerate(columns):
        column_scores = column.scores
        worse = column_scores > scores
        worst[worse] = place
        scores[worse] = column_scores[worse]
    allowed_count = max(int(MAX_SUSPECT_SHARE * len(scores)), FEW_ROWS)
    next_score = np.sort(scores)[-allowed_count - 1]
    found = np.flatnonzero(scores > np.clip(next_score, FAR, 2 * FAR))
    return {int(row): (columns[worst[row]], float(scores[row])) for row in found}


def find_swap(row: int, column: Column, others: list[Column]) -> Column | None:
    """Find a column whose cell in this row is off too, and where each of the two would fit in the other's place."""
    value = column.values[row]
    for other in others:
        other_value = other.values[row]
        if other is column or np.isnan(other_value):
            continue
        distance = other.distances(row, other_value)
        swapped_distance = max(column.distances(row, other_value), other.distances(row, value))
        if distance > 1 and swapped_distance < min(FAR / 2, distance / 2):
            return other
    return None
