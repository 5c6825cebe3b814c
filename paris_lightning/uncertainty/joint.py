"""Joint draws of many rows, and from them the distribution of a sum, a maximum or a minimum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError, whole
from paris_lightning.uncertainty.dependence import MAX_SHARED, Component, times_of, units_of
from paris_lightning.uncertainty.simulated import Simulated

CHUNK_CELLS, BATCH_CELLS = 1 << 20, 1 << 23
"""So many values are drawn at once, and so many results are held before they are reduced to quantiles."""
USUAL_CELLS = 100_000_000
MIN_DRAWS, MAX_DRAWS = 2000, 100_000
"""Unless the number of draws is given, it lies between these, and makes rows × draws about `USUAL_CELLS`."""
MAX_EXACT_CELLS = 10_000_000
"""Up to so many values, each draw goes through its row's exact quantile function."""
TABLE_SCORES = np.linspace(-6, 6, 193)
"""With more values, each row's quantile function is interpolated between these normal scores."""
CELLS_PER_MEMORY, FORGOTTEN = 8, 6
"""A fading component is drawn at so many times within its memory, and is forgotten after so many memories."""


@dataclass(frozen=True)
class JointRows:
    """Some rows, and the components that tie their errors together."""

    rows: Rows
    components: Sequence[Component]

    def take(self, rows: Any) -> "JointRows":
        return replace(self, rows=self.rows[np.arange(len(self.rows))[rows]])

    def scores(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield standard normal scores (rows, draws), a few draws at a time, until there are `count`."""
        factors = [_Factor.of(component, self.rows) for component in self.components]
        shared = sum((factor.loadings**2 for factor in factors), np.zeros(len(self.rows), np.float32))
        # Where the components would explain more than `MAX_SHARED` of a row's variance, they are scaled down.
        shrinkage = np.sqrt(np.minimum(1, MAX_SHARED / np.maximum(shared, 1e-12)))
        noise = np.sqrt(1 - shared * shrinkage**2)[:, None]
        size = max(CHUNK_CELLS // max([len(self.rows), *(factor.length for factor in factors), 1]), 1)
        for start in range(0, count, size):
            draws = min(size, count - start)
            scores = noise * random.standard_normal((len(self.rows), draws), np.float32)
            for factor in factors:
                scores += (shrinkage * factor.loadings)[:, None] * factor.draw(draws, random)
            yield scores

    def reduce(
        self, distribution: Distribution, how: str, by: Any, draws: int | None, layer: tuple[float, float] | None
    ) -> Distribution:
        """The distribution of the "sum", "max" or "min" of each label's rows, in order of first appearance."""
        if by is not None and np.shape(by) != (len(distribution),):
            raise SettingError(
                "by", f"one label for each of the {len(distribution):,} rows", f"of shape {np.shape(by)}"
            )
        groups = np.zeros(len(distribution), int)
        if by is not None:
            groups = pd.factorize(np.asarray(by), use_na_sentinel=False)[0]
        count = usual_draws(len(distribution)) if draws is None else whole("draws", draws, 100)
        exact = len(distribution) * count <= MAX_EXACT_CELLS
        random = np.random.default_rng(0)
        order = np.argsort(groups, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(groups))]  # where each group's rows begin in `order`
        groups_per_batch = max(BATCH_CELLS // count, 1)
        summaries = []
        for first in range(0, len(starts) - 1, groups_per_batch):
            edges = starts[first : first + groups_per_batch + 1]
            rows = order[edges[0] : edges[-1]]
            values = _value_function(distribution._take(rows), exact, layer)
            combine = {"sum": np.add, "max": np.maximum, "min": np.minimum}[how]
            chunks = self.take(rows).scores(count, random)
            results = [combine.reduceat(values(scores), edges[:-1] - edges[0], dtype=float) for scores in chunks]
            summaries.append(Simulated.summary(np.hstack(results)))
        result = Simulated.of(summaries, count, distribution._take(slice(None)), groups, how, layer)
        if distribution._reach and layer is None:
            result._reach = distribution._reach.combined(how, len(distribution) / len(result))
        return result


def usual_draws(rows: int) -> int:
    return int(np.clip(USUAL_CELLS // max(rows, 1), MIN_DRAWS, MAX_DRAWS))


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
    def of(cls, component: Component, rows: Rows) -> "_Factor":
        loadings = np.full(len(rows), np.sqrt(component.share), np.float32)
        if component.unseen:
            loadings *= np.count_nonzero(rows.x[:, slice(*component.unseen)], axis=1) == 0
        units = units_of(rows, component.columns)
        times = times_of(rows)
        if component.memory is None or not len(rows):
            return cls(loadings, units, int(units.max(initial=0)) + 1, 0.0)
        times = np.full(len(rows), np.nan) if times is None else times.astype(float)
        loadings *= np.isfinite(times)
        places, persistence = _places_in_time(units, times, component.memory)
        return cls(loadings, places, int(places.max()) + 1, persistence)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The component's values (rows, draws). If all rows share one place, there is one line for them all."""
        values = random.standard_normal((self.length, count), np.float32)
        if self.persistence:
            from scipy.signal import lfilter

            values[1:] *= np.sqrt(1 - self.persistence**2)
            values = lfilter(np.ones(1, np.float32), np.array([1, -self.persistence], np.float32), values, axis=0)
        return values if self.length == 1 else values[self.places]


def _places_in_time(units: np.ndarray, times: np.ndarray, memory: float) -> tuple[np.ndarray, float]:
    """Each row's place in one autoregression for all units, and the correlation between its neighbouring steps.

    The units follow one another, so far apart that each has forgotten the last.
    """
    order = np.lexsort((np.nan_to_num(times), units))
    sorted_times = np.nan_to_num(times)[order]
    gaps = np.diff(sorted_times)
    new_unit = np.diff(units[order]) != 0
    gaps_within_units = gaps[(gaps > 0) & ~new_unit]
    if memory and gaps_within_units.size:
        cell = max(memory / CELLS_PER_MEMORY, min(np.quantile(gaps_within_units, 0.1), memory))
        longest = int(np.ceil(FORGOTTEN * memory / cell))
        cells = np.round((sorted_times - np.nanmin(times)) / cell)
        steps = np.where(new_unit, longest, np.diff(cells).clip(max=longest))
        persistence = float(np.exp(-cell / memory))
    else:  # each unit and time gets an independent draw
        steps = (gaps > 0) | new_unit
        persistence = 0.0
    places = np.empty(len(units), int)
    places[order] = np.r_[0, np.cumsum(steps)]
    return places, persistence


def _value_function(
    distribution: Distribution, exact: bool, layer: tuple[float, float] | None
) -> Callable[[np.ndarray], np.ndarray]:
    """From normal scores (rows, draws) to the rows' values, or to the part of each that lies in the layer."""

    def in_layer(values: np.ndarray) -> np.ndarray:
        return values if layer is None else (values - layer[0]).clip(0, layer[1] - layer[0])

    if exact:
        return lambda scores: in_layer(distribution._quantiles(scores.astype(float)))
    return _QuantileTable.of(distribution, in_layer)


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
    def of(cls, distribution: Distribution, transform: Callable[[np.ndarray], np.ndarray]) -> "_QuantileTable":
        count = len(distribution)
        size = CHUNK_CELLS // len(TABLE_SCORES)
        offsets = (TABLE_SCORES[1] - TABLE_SCORES[0]) * np.random.default_rng(0).uniform(-0.5, 0.5, (count, 1))
        table = np.empty((count, len(TABLE_SCORES)), np.float32)
        centres = np.empty((count, 1))
        is_whole = True
        for rows in (slice(start, start + size) for start in range(0, count, size)):
            values = transform(distribution._take(rows)._quantiles(TABLE_SCORES + offsets[rows]))
            is_whole = is_whole and not (values % 1).any()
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
