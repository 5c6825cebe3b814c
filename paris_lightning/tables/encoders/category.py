"""A column of categories: one-hot inputs, or target encoding where there are too many for that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split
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
    """The categories with an input each. A missing value is the category ""."""
    pooled: list[str]
    """The rare categories, which share one input."""
    shares: list[float]
    """Each input's share of the training rows."""
    means: list[float] | None = None
    """If target-encoded: the standardised mean label of each of `one_hot` and then of `pooled`."""

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Category":
        labels, counts = _merge_spellings(column, notes)
        if len(labels) > limits.CATEGORIES:
            raise UserError(
                f"column {column.name!r} has {len(labels):,} categories, and the limit is {limits.CATEGORIES:,}. "
                "Merge them, or leave the column out (data.ignore)"
            )
        target_encoded = bool((counts > 1).sum() > MAX_ONE_HOT)
        one_hot = _choose_one_hot(counts, target_encoded)
        sizes = counts[one_hot]
        if not one_hot.all():
            sizes = np.append(sizes, counts[~one_hot].sum())
        if len(sizes) > 1 or target_encoded:
            if target_encoded:
                notes.add("Categories, by their labels' means", column.name)
            elif one_hot.all():
                notes.add("Categories", column.name)
            else:
                notes.add("Categories, with the rarest pooled", column.name)
            if "" in labels:
                notes.add("Missing values kept as a category", column.name)
        means = [0.0] * len(labels) if target_encoded else None
        shares = sizes / counts.sum()
        return cls(labels[one_hot].tolist(), labels[~one_hot].tolist(), shares.tolist(), means)

    @property
    def width(self) -> int:
        indicators = len(self.shares) if len(self.shares) > 1 else 0
        return indicators + (self.means is not None)

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        codes = self.codes(column, notes)
        if self.means is not None:
            yield np.append(self.means, 0)[codes]  # an unseen category's code of -1 picks the 0
        if len(self.shares) > 1:
            is_seen = codes >= 0
            input_of_row = np.minimum(codes, len(self.one_hot))  # the pooled categories share the last
            for place, share in enumerate(self.shares):
                yield (input_of_row == place) - share * is_seen

    def codes(self, column: Column, notes: ColumnNotes) -> np.ndarray:
        """The position of each row's category among `one_hot` and then `pooled`, or -1 if it is unseen."""
        exact, loose = self._codes_by_label
        places, labels = as_labels(column.values)
        code_of_label = np.array(
            [exact[label] if label in exact else loose.get(gist(label), -1) for label in labels], int
        )
        codes = code_of_label[places]
        unseen = codes < 0
        if unseen.any():
            unseen_labels = labels[np.unique(places[unseen])]
            names = listed((repr(label) if label else "empty" for label in unseen_labels), 3)
            where = f"{column.name} ({names} in {counted(int(unseen.sum()), 'row')})"
            notes.add("Categories not seen in training, taken as the average one", where)
        return codes

    @cached_property
    def _codes_by_label(self) -> tuple[dict[str, int], dict[str, int]]:
        """Each category's code by its label, and by that label's `gist`."""
        exact = {label: place for place, label in enumerate([*self.one_hot, *self.pooled])}
        return exact, {gist(label): exact[label] for label in [*self.pooled, *self.one_hot]}

    def learn(self, column: Column, train: Rows) -> tuple["Category", np.ndarray] | None:
        if self.means is None or not can_split(train):
            return None
        count = len(self.means) + 1  # the last code stands for the unseen categories
        codes = self.codes(column, ColumnNotes()) % count
        splits = cross_splits(train, ENCODING_FOLDS, 1 / ENCODING_FOLDS)
        encode = _encode_by_means if train.exposure is None else _encode_by_rates
        means, out_of_fold = encode(codes, count, train, splits)
        return replace(self, means=means[:-1].round(6).tolist()), out_of_fold[:, None]


def _choose_one_hot(counts: np.ndarray, target_encoded: bool) -> np.ndarray:
    """Return a mask of the categories that get an input of their own."""
    one_hot = np.zeros(len(counts), bool)
    commonest = np.argsort(-counts, kind="stable")[:MAX_ONE_HOT]
    one_hot[commonest] = True
    if counts.sum() >= identifiers.ENOUGH:
        one_hot &= counts > 1
    if target_encoded:
        largest_left_out = np.sort(counts)[-MAX_LARGE - 1]
        one_hot &= (counts >= MIN_LARGE_ROWS) & (counts > largest_left_out)
    return one_hot


def _encode_by_means(codes: np.ndarray, count: int, train: Rows, splits: list[Split]) -> tuple[np.ndarray, np.ndarray]:
    """Return the shrunk mean of each category's standardised labels, and each row's value of it out of fold."""
    winsorised = train.y.clip(*np.quantile(train.y, [0.005, 0.995]))
    warped = Warp.smooth(winsorised)(winsorised)
    z = (warped - warped.mean()) / (warped.std() or 1)
    weights = train.row_weights
    out_of_fold = np.zeros(len(z))
    for rows, held in splits:
        fold_means = shrunk_means(codes[rows], z[rows], weights[rows], count)
        out_of_fold[held] = fold_means[codes[held]]
    return shrunk_means(codes, z, weights, count), out_of_fold


def _encode_by_rates(codes: np.ndarray, count: int, train: Rows, splits: list[Split]) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each category's credibility-weighted relativity, and each row's value of it out of fold."""
    actual = train.row_weights * train.y
    exposure = train.row_weights * train.row_exposure
    expected = exposure * actual.sum() / exposure.sum()

    def relativities(rows: np.ndarray, prior: float) -> np.ndarray:
        actual_totals = np.bincount(codes[rows], actual[rows], count)
        expected_totals = np.bincount(codes[rows], expected[rows], count)
        return (actual_totals + prior) / (expected_totals + prior)

    def out_of_fold(prior: float) -> np.ndarray:
        result = np.ones(len(train))
        for rows, held in splits:
            result[held] = relativities(rows, prior)[codes[held]]
        return result

    def tweedie_loss(prior: float) -> float:
        roots = np.sqrt(out_of_fold(prior))
        return float(np.sum(actual / roots + expected * roots))

    mean_total = actual.sum() / count
    prior = min(mean_total * np.geomspace(1e-4, 30, 12), key=tweedie_loss)
    return np.log(relativities(np.arange(len(train)), prior)), np.log(out_of_fold(prior))


def shrunk_means(codes: np.ndarray, z: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each category's random effect: Σ w·z / (Σ w + within variance / between variance), for z of mean 0."""
    sizes = np.bincount(codes, weights, count)
    totals = np.bincount(codes, weights * z, count)
    means = totals / np.maximum(sizes, 1e-12)
    within = weights @ (z - means[codes]) ** 2 / max(weights.sum() - np.count_nonzero(sizes), 1)
    between = max(np.average(z**2, weights=weights) - within, within / 1000, 1e-12)
    return totals / (sizes + within / between + 1e-9)


def _merge_spellings(column: Column, notes: ColumnNotes) -> tuple[np.ndarray, np.ndarray]:
    """Each category under its commonest spelling, and its count. In a code of one or two letters, case matters."""
    places, labels = as_labels(column.values)
    counts = np.bincount(places, minlength=len(labels))
    labels = labels[counts > 0]
    counts = counts[counts > 0]
    commonest: dict[str, int] = {}
    for place in np.argsort(-counts, kind="stable"):
        word = labels[place].casefold().rstrip(".")
        is_code = len(word) <= 2 and word != "no"
        first = commonest.setdefault(labels[place] if is_code else word, place)
        if first != place:
            counts[first] += counts[place]
            counts[place] = 0
            notes.add("Spellings of one category merged", column.name)
    return labels[counts > 0], counts[counts > 0]
