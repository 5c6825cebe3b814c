"""A column of categories: one-hot inputs, or target encoding where there are too many for that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import limits
from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.dtypes import as_labels, gist
from paris_lightning.tables.splits import can_split, cross_splits

MAX_ONE_HOT = 100
"""A column with more categories than this is target-encoded."""
MIN_LARGE_ROWS, MAX_LARGE = 200, 20
"""In a target-encoded column, up to `MAX_LARGE` categories of at least `MIN_LARGE_ROWS` rows are also one-hot.

A small category is not, since its input would let the network work its rows' own labels out of the encoding.
"""
ENCODING_FOLDS = 10


@storable
@dataclass(frozen=True)
class Category(ColumnEncoder):
    """Centred one-hot inputs: each is less its share of the training rows, so an unseen category is the average."""

    one_hot: list[str]
    """The categories with an input each. A gap is the category ""."""
    pooled: list[str]
    """The rare categories, which share one input."""
    shares: list[float]
    """Each input's share of the training rows."""
    means: list[float] | None = None
    """If target-encoded: the standardised mean label of each of `one_hot` and then of `pooled`."""

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Category":
        labels, counts = _merged_spellings(column, notes)
        if len(labels) > limits.CATEGORIES:
            raise UserError(
                f"column {column.name!r} has {len(labels):,} categories, and the limit is {limits.CATEGORIES:,}. "
                "Merge them, or leave the column out (data.ignore)"
            )
        one_hot = np.zeros(len(labels), bool)
        one_hot[np.argsort(-counts, kind="stable")[:MAX_ONE_HOT]] = True
        if counts.sum() >= identifiers.ENOUGH:
            one_hot &= counts > 1
        target_encoded = (counts > 1).sum() > MAX_ONE_HOT
        if target_encoded:
            one_hot &= counts >= max(MIN_LARGE_ROWS, np.sort(counts)[-MAX_LARGE - 1] + 1)
        sizes = counts[one_hot] if one_hot.all() else np.append(counts[one_hot], counts[~one_hot].sum())
        if len(sizes) > 1 or target_encoded:
            how = ", by their labels' means" if target_encoded else "" if one_hot.all() else ", with the rarest pooled"
            notes.add(f"Categories{how}", column.name)
            if "" in labels:
                notes.add("Gaps kept as a category", column.name)
        means = [0.0] * len(labels) if target_encoded else None
        return cls(labels[one_hot].tolist(), labels[~one_hot].tolist(), (sizes / counts.sum()).tolist(), means)

    @property
    def width(self) -> int:
        return (len(self.shares) if len(self.shares) > 1 else 0) + (self.means is not None)

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        codes = self.codes(column, notes)
        if self.means is not None:
            yield np.r_[self.means, 0][codes]
        if len(self.shares) > 1:
            for place, share in enumerate(self.shares):
                yield (codes.clip(max=len(self.one_hot)) == place) - share * (codes >= 0)

    def codes(self, column: Column, notes: ColumnNotes) -> np.ndarray:
        """The position of each row's category among `one_hot` and then `pooled`, or -1 if it is unseen."""
        exact = {label: place for place, label in enumerate([*self.one_hot, *self.pooled])}
        loose = {gist(label): exact[label] for label in [*self.pooled, *self.one_hot]}
        places, labels = as_labels(column.values)
        codes = np.array([exact.get(label, loose.get(gist(label), -1)) for label in labels], int)[places]
        if (unseen := codes < 0).any():
            names = listed((repr(label) if label else "empty" for label in labels[np.unique(places[unseen])]), 3)
            where = f"{column.name} ({names} in {counted(int(unseen.sum()), 'row')})"
            notes.add("Categories not seen in training, taken as the average one", where)
        return codes

    def learn(self, column: Column, train: Rows) -> tuple["Category", np.ndarray] | None:
        if self.means is None or not can_split(train):
            return None
        if train.exposure is not None:
            return self._learn_rates(column, train)
        y = train.y.clip(*np.quantile(train.y, [0.005, 0.995]))
        z = Warp.smooth(y)(y)
        z = (z - z.mean()) / (z.std() or 1)
        count = len(self.means) + 1  # the last stands for the unseen
        codes = self.codes(column, ColumnNotes()) % count
        weights = train.row_weights
        out_of_fold = np.zeros(len(y))
        for rows, held in cross_splits(train, ENCODING_FOLDS, 1 / ENCODING_FOLDS):
            out_of_fold[held] = shrunk_means(codes[rows], z[rows], weights[rows], count)[codes[held]]
        means = shrunk_means(codes, z, weights, count)[:-1]
        return replace(self, means=means.round(6).tolist()), out_of_fold[:, None]

    def _learn_rates(self, column: Column, train: Rows) -> tuple["Category", np.ndarray]:
        """With an exposure, the input is the logarithm of the category's credibility-weighted relativity."""
        assert self.means is not None
        count = len(self.means) + 1
        weights = train.row_weights
        codes = self.codes(column, ColumnNotes()) % count
        actual = weights * train.y
        expected = weights * train.row_exposure
        expected = expected * actual.sum() / expected.sum()
        splits = cross_splits(train, ENCODING_FOLDS, 1 / ENCODING_FOLDS)

        def relativities(rows: np.ndarray, prior: float) -> np.ndarray:
            totals = (np.bincount(codes[rows], values[rows], count) + prior for values in (actual, expected))
            return np.divide(*totals)

        def out_of_fold(prior: float) -> np.ndarray:
            result = np.ones(len(train))
            for rows, held in splits:
                result[held] = relativities(rows, prior)[codes[held]]
            return result

        def tweedie_loss(prior: float) -> float:
            roots = np.sqrt(out_of_fold(prior))
            return float(np.sum(actual / roots + expected * roots))

        prior = min(actual.sum() / count * np.geomspace(1e-4, 30, 12), key=tweedie_loss)
        means = np.log(relativities(np.arange(len(train)), prior))[:-1]
        return replace(self, means=means.round(6).tolist()), np.log(out_of_fold(prior))[:, None]


def shrunk_means(codes: np.ndarray, z: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each category's random effect: Σ w·z / (Σ w + within variance / between variance), for z of mean 0."""
    sizes = np.bincount(codes, weights, count)
    totals = np.bincount(codes, weights * z, count)
    means = totals / np.maximum(sizes, 1e-12)
    within = weights @ (z - means[codes]) ** 2 / max(weights.sum() - np.count_nonzero(sizes), 1)
    between = max(np.average(z**2, weights=weights) - within, within / 1000, 1e-12)
    return totals / (sizes + within / between + 1e-9)


def _merged_spellings(column: Column, notes: ColumnNotes) -> tuple[np.ndarray, np.ndarray]:
    """Each category under its commonest spelling, and its count. In a code of one or two letters, case matters."""
    places, labels = as_labels(column.values)
    counts = np.bincount(places, minlength=len(labels))
    labels = labels[counts > 0]
    counts = counts[counts > 0]
    commonest: dict[str, int] = {}
    for place in np.argsort(-counts, kind="stable"):
        word = labels[place].casefold().rstrip(".")
        first = commonest.setdefault(word if len(word) > 2 or word == "no" else labels[place], place)
        if first != place:
            counts[first] = counts[first] + counts[place]
            counts[place] = 0
            notes.add("Spellings of one category merged", column.name)
    return labels[counts > 0], counts[counts > 0]
