"""Drawing the total of thousands of rows without drawing each of them.

A pool is the rows of one total whose normal scores have the same shared part. Given that part, they are independent.
In each draw, a few rows have a score past the total's limit. Those are the extremes, and are drawn one by one, so the
far tail is exact. All others make up the bulk, of which no row is large, and whose sum is drawn from its cumulants.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.distribution import CELLS, GRID, Distribution, beyond, score_beyond

MIN_TOTAL_ROWS = 1000
MIN_POOL_ROWS = 6
"""The rows of a smaller total, or of a smaller pool, are not pooled."""
MAX_REACH = 0.5
"""Nor is a row that, within the limit, can move the total by more than this share of its standard deviation."""
EXTREMES = 12
"""A total's limit is the outermost of the `EDGES` that, on average, at least so many rows pass on each side."""
EDGES = GRID[::3]
"""The normal scores between strata. A row's quantile function is read at one point within each stratum."""
MASSES = np.diff(beyond(-EDGES))
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
READ_ROWS = 5000
"""About twice so many rows are read, or one of each pool. Any other has the shape of one of about its width."""
MIN_OFFSETS = 64
"""Rows are read at so many different points within the strata, or more. The errors at a jump then cancel."""
GOLDEN_RATIO = (5**0.5 - 1) / 2
SHARED_SCORES = np.linspace(-5, 5, 81)
"""The bulk's cumulants are interpolated between these values of the shared part, in its standard deviations."""
MAX_SKEWNESS = 1.0
CHUNK_ROWS = 4096

Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Pools:
    """The pools of some totals. Up to `bulks`, the arrays have an entry for each row, and then for each pool."""

    distribution: Distribution
    transform: Transform
    members: np.ndarray
    """The positions in `distribution` of the pooled rows, one pool after another."""
    bulks: np.ndarray
    """Each member's centre, which is its mean within the limit, and its lowest and highest value there: (3, rows)."""
    sizes: np.ndarray
    totals: np.ndarray
    """The number of the pool's total. It never falls."""
    limits: np.ndarray
    loadings: np.ndarray
    """The standard deviation of the shared part."""
    cumulants: np.ndarray
    """The first three of a row of the bulk less its centre, with the shape (3, pools, `SHARED_SCORES`)."""
    sums: np.ndarray
    """Of the members' `bulks`, with the shape (3, pools)."""
    is_whole: bool
    """Whether all values are whole numbers."""

    @classmethod
    def of(
        cls,
        distribution: Distribution,
        transform: Transform,
        means: np.ndarray,
        totals: np.ndarray,
        kinds: np.ndarray,
        loadings: np.ndarray,
    ) -> "Pools | None":
        """Pool the rows that can be pooled. With none, the result is None.

        Args:
            transform: what is done to each value before it is added.
            means: each row's mean after that.
            totals: for each row, the number of its total.
            kinds: a number that is equal for rows of one total with the same shared part, and rises with `totals`.
            loadings: the standard deviation of each row's shared part.
        """
        total_sizes = np.bincount(totals)[totals]
        rows = np.flatnonzero((total_sizes >= MIN_TOTAL_ROWS) & (np.bincount(kinds)[kinds] >= MIN_POOL_ROWS))
        if not len(rows):
            return None
        limits = EDGES[np.searchsorted(EDGES, score_beyond(EXTREMES / total_sizes)) - 1]
        ends = transform(_quantiles(distribution, rows, limits[rows, None] * [-1, 1]))
        order = np.lexsort((ends[:, 1] - ends[:, 0], kinds[rows]))
        rows = rows[order]
        low, high = ends[order].T

        read, runs, ratios = _representatives(high - low, kinds[rows], totals[rows])
        strata = _Strata.of(distribution._take(rows[read]), transform, limits[rows[read]])
        # The extremes' part of the mean is read far more exactly than the bulk's, so the centre is what it leaves.
        shifts = (means[rows[read]] - strata.tail_parts) / strata.bulk_masses - means[rows[read]]
        centres = np.where(low == high, low, means[rows] + ratios * shifts[runs])
        variances = ratios**2 * strata.variances[runs]
        deviations = np.sqrt(np.bincount(totals[rows], variances))
        is_small = np.maximum(high - centres, centres - low) <= MAX_REACH * deviations[totals[rows]]
        if not is_small.any():
            return None

        members = rows[is_small]
        bulks = np.array([centres, low, high])[:, is_small]
        pool_kinds, starts, sizes = np.unique(kinds[members], return_index=True, return_counts=True)
        pool_of_run = np.searchsorted(pool_kinds, kinds[rows[read]]).clip(max=len(sizes) - 1)
        moments = np.zeros((3, len(sizes), len(MASSES)))
        for power, moment in enumerate(moments, 1):
            weights = np.bincount(runs, is_small * ratios**power)  # 0 for a run that is in no pool
            np.add.at(moment, pool_of_run, weights[:, None] * strata.from_bulk_means**power)
        first = members[starts]
        return cls(
            distribution,
            transform,
            members,
            bulks,
            sizes,
            totals=totals[first],
            limits=limits[first],
            loadings=loadings[first],
            cumulants=_bulk_cumulants(moments / sizes[:, None], limits[first], loadings[first]),
            sums=np.add.reduceat(bulks, starts, axis=1),
            is_whole=strata.is_whole and np.array_equal(ends, ends.round()),
        )

    @property
    def starts(self) -> np.ndarray:
        """Where each pool begins among the `members`."""
        return np.cumsum(self.sizes) - self.sizes

    def draw(self, shared: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Given the `shared` parts (pools, draws), the numbers of the totals, and their pools' sums (totals, draws)."""
        numbers, firsts, places = np.unique(self.totals, return_index=True, return_inverse=True)
        counts, extremes = self._draw_extremes(shared, places, random)
        mean, variance, third = np.add.reduceat((self.sizes[:, None] - counts) * self._cumulants_at(shared), firsts, 1)
        deviation = np.sqrt(variance.clip(0))
        skewness = (third / (deviation**3).clip(1e-300)).clip(-MAX_SKEWNESS, MAX_SKEWNESS)
        normals = random.standard_normal(mean.shape)
        skewed = (normals + skewness / 6 * (normals**2 - 1)) / np.sqrt(1 + skewness**2 / 18)  # Cornish and Fisher
        centre, lowest, highest = np.add.reduceat(self.sums, firsts, axis=1)[..., None] - extremes[1:]
        sums = extremes[0] + (centre + mean + deviation * skewed).clip(lowest, highest)
        return numbers, sums.round() if self.is_whole else sums

    def _draw_extremes(
        self, shared: np.ndarray, totals: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """How many rows (pools, draws) pass the limit; and the sums (4, totals, draws) of their values and `bulks`."""
        noise = np.sqrt(1 - self.loadings**2)
        below = beyond((self.limits[:, None] + shared) / noise[:, None])
        either = (below + beyond((self.limits[:, None] - shared) / noise[:, None])).clip(max=1)
        counts = random.binomial(self.sizes[:, None], either)
        cells = np.repeat(np.arange(counts.size), counts.ravel())  # the pool and the draw of each extreme
        pools, draws = np.divmod(cells, shared.shape[1])
        chosen = self.starts[pools] + random.integers(self.sizes[pools])
        levels = either.take(cells) * random.random(len(cells)) - below.take(cells)  # negative in the lower tail
        scores = shared.take(cells) + noise[pools] * np.sign(levels) * score_beyond(np.abs(levels))
        values = self.transform(_quantiles(self.distribution, self.members[chosen], scores[:, None]))
        shape = totals[-1] + 1, shared.shape[1]
        places = np.ravel_multi_index((totals[pools], draws), shape)
        sums = [np.bincount(places, terms, math.prod(shape)) for terms in (values[:, 0], *self.bulks[:, chosen])]
        return counts, np.reshape(sums, (4, *shape))

    def _cumulants_at(self, shared: np.ndarray) -> np.ndarray:
        """`cumulants` at the `shared` parts, with the shape (3, pools, draws)."""
        scores = shared / self.loadings[:, None].clip(1e-12)
        last = len(SHARED_SCORES) - 1
        places = ((scores - SHARED_SCORES[0]) / np.ptp(SHARED_SCORES) * last).clip(0, last - 1e-6)
        left = places.astype(int)
        fractions = places - left
        left += len(SHARED_SCORES) * np.arange(len(shared))[:, None]
        table = self.cumulants.reshape(3, -1)
        at_left = table.take(left, axis=1)
        return at_left + (table.take(left + 1, axis=1) - at_left) * fractions


def _quantiles(distribution: Distribution, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The values of these `rows`, each at its own line of `scores`."""
    values = np.empty(scores.shape)
    for start in range(0, len(rows), CHUNK_ROWS):
        chunk = slice(start, start + CHUNK_ROWS)
        values[chunk] = distribution._take(rows[chunk])._quantiles(scores[chunk])
    return values


def _representatives(
    widths: np.ndarray, kinds: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut rows that are sorted by kind and then by width into runs, which are shorter where the rows count for more.

    Return the position of each run's middle row; each row's run; and its width over that of its run's middle row.
    """
    squares = widths**2
    shares = squares / np.bincount(totals, squares)[totals].clip(1e-300) + 1 / np.bincount(totals)[totals]
    passed = np.cumsum(np.minimum(READ_ROWS * shares, 1)).astype(int)
    starts_run = np.r_[True, np.diff([passed, kinds, widths > 0]).any(axis=0)]
    runs = np.cumsum(starts_run) - 1
    middles = np.flatnonzero(starts_run) + np.bincount(runs) // 2
    return middles, runs, widths / widths[middles][runs].clip(1e-300)


@dataclass(frozen=True)
class _Strata:
    """What one value from each stratum shows of each row."""

    bulk_masses: np.ndarray
    """The probability of a score within the limit."""
    tail_parts: np.ndarray
    """What the scores past the limit add to the mean."""
    from_bulk_means: np.ndarray
    """The values less their mean within the limit, and 0 past it, with the shape (rows, strata)."""
    variances: np.ndarray
    """With the extremes drawn in to the last stratum within the limit."""
    is_whole: bool

    @classmethod
    def of(cls, distribution: Distribution, transform: Transform, limits: np.ndarray) -> "_Strata":
        count = len(distribution)
        values = np.empty((count, len(MASSES)))
        passes_inner_edge = beyond(np.minimum(np.abs(EDGES[1:]), np.abs(EDGES[:-1])))
        chunks = max(values.size // CELLS + 1, min(MIN_OFFSETS, count))
        for number, rows in enumerate(np.array_split(np.random.default_rng(0).permutation(count), chunks)):
            offset = (0.5 + number * GOLDEN_RATIO) % 1
            scores = np.sign(MIDDLES) * score_beyond(passes_inner_edge - offset * MASSES)
            values[rows] = transform(distribution._take(rows)._quantiles(scores[None]))
        in_bulk = np.abs(MIDDLES) < limits[:, None]
        bulk_masses = in_bulk @ MASSES
        bulk_means = (values * in_bulk) @ MASSES / bulk_masses
        distances = (values - bulk_means[:, None]) * in_bulk
        drawn_in = (values - bulk_means[:, None]).clip(distances.min(1, keepdims=True), distances.max(1, keepdims=True))
        is_whole = np.array_equal(values, values.round())
        return cls(bulk_masses, (values * ~in_bulk) @ MASSES, distances, drawn_in**2 @ MASSES, is_whole)


def _bulk_cumulants(moments: np.ndarray, limits: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """From the first three `moments` (3, pools, strata), the cumulants within the limit at each of `SHARED_SCORES`."""
    in_bulk = np.abs(MIDDLES) < limits[:, None]
    weighted = np.concatenate([[in_bulk], moments])
    sums = np.empty((4, len(limits), len(SHARED_SCORES)))
    rounded = loadings.astype(np.float16)
    for loading in np.unique(rounded).astype(float):
        masses = np.diff(beyond((loading * SHARED_SCORES - EDGES[:, None]) / np.sqrt(1 - loading**2)), axis=0)
        sums[:, rounded == loading] = weighted[:, rounded == loading] @ masses
    mean, second, third = sums[1:] / sums[0].clip(1e-300)
    return np.array([mean, second - mean**2, third - 3 * mean * second + 2 * mean**3])
