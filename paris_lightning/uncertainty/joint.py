"""Joint draws of many rows, and from them the distribution of a sum, a maximum or a minimum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError, whole
from paris_lightning.uncertainty.dependence import MAX_SHARED, Component, units_of
from paris_lightning.uncertainty.pooled import Pools, Transform
from paris_lightning.uncertainty.simulated import Simulated

CHUNK_CELLS = 1 << 20
"""So many values are drawn at once."""
EXTREME_CELLS = 200
"""The extremes of one draw of a pooled total take about so many."""
BATCH_CELLS = 1 << 23
"""So many results are held before they are reduced to quantiles."""
USUAL_CELLS = 100_000_000
MIN_DRAWS = 2000
MAX_DRAWS = 100_000
"""Unless the number of draws is given, it lies between these, and makes rows × draws about `USUAL_CELLS`."""
MAX_EXACT_CELLS = 10_000_000
"""Up to so many values, each draw goes through its row's exact quantile function."""
TABLE_SCORES = np.linspace(-6, 6, 193)
"""With more values, each row's quantile function is interpolated between these normal scores."""
CELLS_PER_MEMORY = 8
"""A fading component is drawn at so many times within its memory."""
FORGOTTEN = 6
"""It is forgotten after so many memories."""
MAX_GROUP_GROWTH = 3
"""A new group is taken to have at most so many times the rows of the largest in training."""
COMBINERS = {"sum": np.add, "max": np.maximum, "min": np.minimum}


@dataclass(frozen=True)
class JointRows:
    """Some rows, and the components that tie their errors together."""

    rows: Rows
    components: Sequence[Component]
    sets: np.ndarray | None = None
    """For each row, the number of the total that it is part of."""

    def take(self, rows: Any) -> "JointRows":
        positions = np.arange(len(self.rows))[rows]
        return replace(self, rows=self.rows[positions], sets=None if self.sets is None else self.sets[positions])

    def scores(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield standard normal scores (rows, draws), a few draws at a time, until there are `count`."""
        return _Ties.of(self).scores(count, random)

    def reduce(
        self, distribution: Distribution, how: str, by: Any, draws: int | None, layer: tuple[float, float] | None
    ) -> Distribution:
        """Simulate the distribution of a total or an extreme in each group of rows.

        Args:
            distribution: of each single row.
            how: "sum", "max" or "min".
            by: each row's group, or None for one group. The result has the groups in order of first appearance.
            draws: their number, or None for `usual_draws`.
            layer: if given, only the part of each row's value between these two ends counts.
        """
        groups = _number_groups(by, len(distribution))
        count = usual_draws(len(distribution)) if draws is None else whole("draws", draws, 100)
        exact = len(distribution) * count <= MAX_EXACT_CELLS
        single_rows = distribution._take(slice(None))
        means = None
        if how == "sum":
            means = single_rows.mean() if layer is None else single_rows.layer(*layer)
        simulation = _Simulation(
            COMBINERS[how], partial(_in_layer, layer=layer), count, exact, np.random.default_rng(0)
        )
        order = np.argsort(groups, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(groups))]  # where each group's rows begin in `order`
        groups_per_batch = max(BATCH_CELLS // count, 1)
        summaries = []
        for first in range(0, len(starts) - 1, groups_per_batch):
            edges = starts[first : first + groups_per_batch + 1]
            rows = order[edges[0] : edges[-1]]
            is_every_row = np.array_equal(rows, np.arange(len(groups)))  # which need not be copied
            joint = replace(self, sets=groups)
            ties = _Ties.of(joint if is_every_row else joint.take(rows))
            batch = distribution if is_every_row else distribution._take(rows)
            draws_by_group = simulation.run(batch, ties, groups[rows] - first, None if means is None else means[rows])
            summaries.append(Simulated.summary(draws_by_group))
        result = Simulated.of(summaries, count, single_rows, groups, how, means)
        if distribution._reach and layer is None:
            result._reach = distribution._reach.combined(how, len(distribution) / len(result))
        return result


@dataclass(frozen=True)
class _Simulation:
    """So many joint `draws` of rows, each of which is transformed, and then combined with the others of its group."""

    combiner: np.ufunc
    transform: Transform
    draws: int
    exact: bool
    random: np.random.Generator

    def run(self, rows: Distribution, ties: "_Ties", groups: np.ndarray, means: np.ndarray | None) -> np.ndarray:
        """The results (groups, draws). `groups` rise from 0. A sum has its rows' `means`, and may pool them."""
        pools = None
        if means is not None and not self.exact:
            pools = Pools.of(rows, self.transform, means, groups, ties.kinds(groups), ties.loadings)
        singles = np.arange(len(rows))
        if pools:
            singles = np.delete(singles, pools.members)
            ties = ties.take(singles, shared_only=pools.members[pools.starts])
        to_values = _value_function(rows._take(singles), self.exact, self.transform)
        with_singles, starts = np.unique(groups[singles], return_index=True)
        results = []
        for scores in ties.scores(
            self.draws, self.random, EXTREME_CELLS * len(np.unique(pools.totals)) if pools else 0
        ):
            result = np.zeros((groups[-1] + 1, scores.shape[1]))
            result[with_singles] = self.combiner.reduceat(to_values(scores[: len(singles)]), starts, dtype=float)
            if pools:
                with_pools, sums = pools.draw(scores[len(singles) :].astype(float), self.random)
                result[with_pools] += sums
            results.append(result)
        return np.hstack(results)


def _in_layer(values: np.ndarray, layer: tuple[float, float] | None) -> np.ndarray:
    if layer is None:
        return values
    low, high = layer
    return (values - low).clip(0, high - low)


def _number_groups(by: Any, rows: int) -> np.ndarray:
    if by is None:
        return np.zeros(rows, int)
    if np.shape(by) != (rows,):
        raise SettingError("by", f"one label for each of the {rows:,} rows", f"of shape {np.shape(by)}")
    return pd.factorize(np.asarray(by), use_na_sentinel=False)[0]


def usual_draws(rows: int) -> int:
    return int(np.clip(USUAL_CELLS // max(rows, 1), MIN_DRAWS, MAX_DRAWS))


@dataclass(frozen=True)
class _Ties:
    """Each row's normal score is a weighted sum of the `factors`, and of its own noise."""

    factors: list["_Factor"]
    noise: np.ndarray
    """The weight of each row's own."""

    @classmethod
    def of(cls, joint: JointRows) -> "_Ties":
        factors = [_Factor.of(component, joint.rows, joint.sets) for component in joint.components]
        shared = sum((factor.loadings**2 for factor in factors), np.zeros(len(joint.rows), np.float32))
        # Where the components would explain more than `MAX_SHARED` of a row's variance, they are scaled down.
        shrinkage = np.sqrt(np.minimum(1, MAX_SHARED / np.maximum(shared, 1e-12)))
        factors = [replace(factor, loadings=shrinkage * factor.loadings) for factor in factors]
        return cls(factors, np.sqrt(1 - shared * shrinkage**2))

    @property
    def loadings(self) -> np.ndarray:
        """The standard deviation of the part of each score that the factors give."""
        return np.sqrt(sum((factor.loadings.astype(float) ** 2 for factor in self.factors), np.zeros(len(self.noise))))

    def kinds(self, groups: np.ndarray) -> np.ndarray:
        """A number for each row, equal where the group and, to three digits, that part are. It rises with `groups`."""
        columns = [groups]
        for factor in self.factors:
            columns += [factor.places * (factor.loadings > 0), factor.loadings.astype(np.float16).view(np.int16)]
        table = pd.DataFrame(dict(enumerate(columns)))
        return table.groupby(list(table)).ngroup().to_numpy()

    def take(self, rows: np.ndarray, shared_only: np.ndarray) -> "_Ties":
        """The ties of these `rows`, and then of the rows `shared_only` without their own noise."""
        both = np.r_[rows, shared_only]
        factors = [replace(each, loadings=each.loadings[both], places=each.places[both]) for each in self.factors]
        return _Ties(factors, np.pad(self.noise[rows], (0, len(shared_only))))

    def scores(self, count: int, random: np.random.Generator, other_cells: int = 0) -> Iterator[np.ndarray]:
        """See `JointRows.scores`. The caller needs so many `other_cells` for each draw."""
        lengths = [factor.length for factor in self.factors]
        cells_per_draw = max(len(self.noise), other_cells, 1, *lengths)
        size = max(CHUNK_CELLS // cells_per_draw, 1)
        for start in range(0, count, size):
            draws = min(size, count - start)
            scores = self.noise[:, None] * random.standard_normal((len(self.noise), draws), np.float32)
            for factor in self.factors:
                scores += factor.loadings[:, None] * factor.draw(draws, random)
            yield scores


@dataclass(frozen=True)
class _Factor:
    """One component for some rows, as an autoregression of `length` steps in which each row has its place."""

    loadings: np.ndarray
    """For each row, the weight of the component in its normal score."""
    places: np.ndarray
    length: int
    persistence: float
    """The correlation between neighbouring steps."""

    @classmethod
    def of(cls, component: Component, rows: Rows, sets: np.ndarray | None) -> "_Factor":
        shares = np.full(len(rows), component.share)
        if component.profile:
            shares = component.profile.shares(rows, component.share)
        loadings = np.sqrt(shares).astype(np.float32)
        if component.unseen:
            category_inputs = rows.x[:, slice(*component.unseen)]
            loadings *= ~category_inputs.any(axis=1)  # only an unseen category has all of them 0
        units = units_of(rows, component.columns)
        if component.group_sizes:
            units = _own_groups(rows, sets, *component.group_sizes)
        times = rows.time_axis
        if component.memory is None or not len(rows):
            return cls(loadings, units, length=int(units.max(initial=0)) + 1, persistence=0.0)
        times = np.full(len(rows), np.nan) if times is None else times.astype(float)
        loadings *= np.isfinite(times)
        places, persistence = _places_in_time(units, times, component.memory)
        return cls(loadings, places, length=int(places.max()) + 1, persistence=persistence)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The component's values (rows, draws). If all rows share one place, there is one line for them all."""
        values = random.standard_normal((self.length, count), np.float32)
        if self.persistence:
            from scipy.signal import lfilter

            values[1:] *= np.sqrt(1 - self.persistence**2)
            autoregression = np.array([1, -self.persistence], np.float32)
            values = lfilter(np.ones(1, np.float32), autoregression, values, axis=0)
        return values if self.length == 1 else values[self.places]


def _own_groups(rows: Rows, sets: np.ndarray | None, typical_size: float, largest_size: float) -> np.ndarray:
    """Each row's group, where the user named the groups in training, and they are no input.

    New rows do not say which group they are of. The rows of one total are taken for one group, unless they are far
    more than any group was. They are then dealt into groups of the typical size.
    """
    if "group" in rows.info:
        return pd.factorize(rows.info["group"])[0]
    sets = np.zeros(len(rows), int) if sets is None else np.unique(sets, return_inverse=True)[1]
    sizes = np.bincount(sets)
    counts = np.where(sizes <= MAX_GROUP_GROWTH * largest_size, 1, np.round(sizes / typical_size)).astype(int)
    ranks = pd.Series(sets).groupby(sets).cumcount().to_numpy()
    first_group = np.cumsum(counts) - counts
    return first_group[sets] + ranks * counts[sets] // sizes[sets]


def _places_in_time(units: np.ndarray, times: np.ndarray, memory: float) -> tuple[np.ndarray, float]:
    """Each row's place in one autoregression for all units, and the correlation between its neighbouring steps.

    The units follow one another, so far apart that each has forgotten the last.
    """
    order = np.lexsort((np.nan_to_num(times), units))
    sorted_times = np.nan_to_num(times)[order]
    intervals = np.diff(sorted_times)
    new_unit = np.diff(units[order]) != 0
    intervals_within_units = intervals[(intervals > 0) & ~new_unit]
    if memory and intervals_within_units.size:
        short_interval = np.quantile(intervals_within_units, 0.1)
        cell = np.clip(short_interval, memory / CELLS_PER_MEMORY, memory)
        longest = int(np.ceil(FORGOTTEN * memory / cell))
        cells = np.round((sorted_times - np.nanmin(times)) / cell)
        steps = np.where(new_unit, longest, np.diff(cells).clip(max=longest))
        persistence = float(np.exp(-cell / memory))
    else:  # each unit and time gets an independent draw
        steps = (intervals > 0) | new_unit
        persistence = 0.0
    places = np.empty(len(units), int)
    places[order] = np.r_[0, np.cumsum(steps)]
    return places, persistence


def _value_function(distribution: Distribution, exact: bool, transform: Transform) -> Transform:
    """From normal scores (rows, draws) to the rows' transformed values."""
    if exact:
        return lambda scores: transform(distribution._quantiles(scores.astype(float)))
    return _QuantileTable.of(distribution, transform)


@dataclass(frozen=True)
class _QuantileTable:
    """Each row's quantile function on a grid of normal scores, from which many draws are read quickly.

    A grid misplaces a jump, such as that from no claim to one. Each row's grid has an offset of its own, so that in a
    total of like rows those errors cancel.
    """

    values: np.ndarray
    """With the shape (rows, scores), and less the `centres`, so that float32 keeps the digits."""
    centres: np.ndarray
    lowest_scores: np.ndarray
    is_whole: bool
    """Whether all values are whole numbers. A draw then takes the nearest one, and is not interpolated."""

    @classmethod
    def of(cls, distribution: Distribution, transform: Transform) -> "_QuantileTable":
        count = len(distribution)
        size = CHUNK_CELLS // len(TABLE_SCORES)
        offsets = (TABLE_SCORES[1] - TABLE_SCORES[0]) * np.random.default_rng(0).uniform(-0.5, 0.5, (count, 1))
        table = np.empty((count, len(TABLE_SCORES)), np.float32)
        centres = np.empty((count, 1))
        is_whole = True
        for start in range(0, count, size):
            rows = slice(start, start + size)
            values = transform(distribution._take(rows)._quantiles(TABLE_SCORES + offsets[rows]))
            is_whole = is_whole and np.array_equal(values, values.round())
            centres[rows, 0] = values[:, len(TABLE_SCORES) // 2]
            table[rows] = values - centres[rows]
        return cls(table, centres, (TABLE_SCORES[0] + offsets).astype(np.float32), is_whole)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        step = np.float32(TABLE_SCORES[1] - TABLE_SCORES[0])
        places = ((scores - self.lowest_scores) / step).clip(0, len(TABLE_SCORES) - 1.001)
        starts = np.arange(len(scores))[:, None] * len(TABLE_SCORES)
        if self.is_whole:
            return self.values.take(places.round().astype(np.intp) + starts) + self.centres
        left = places.astype(np.intp)
        places -= left
        left += starts
        first = self.values.take(left)
        return first + (self.values.take(left + 1) - first) * places + self.centres
