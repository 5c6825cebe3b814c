"""Drawing the total of thousands of rows without drawing each of them.

A pool is the rows of one total whose normal scores have the same shared part. Given that part, they are independent.
In each draw, a few rows have a score past the total's limit. Those are the extremes, and are drawn one by one, so the
far tail is exact. All others make up the bulk, of which no row is large, and whose sum is drawn from its cumulants.
"""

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
MIN_OFFSETS = 64
"""Rows are read at so many different points within the strata, or more. The errors at a jump then cancel."""
GOLDEN_RATIO = (5**0.5 - 1) / 2
SHARED_SCORES = np.linspace(-5, 5, 81)
"""The bulk's cumulants are interpolated between these values of the shared part, in its standard deviations."""
MAX_SKEWNESS = 1.0

Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Pools:
    """The pools of some totals. `members` and `centres` have an entry for each row, and the others for each pool."""

    distribution: Distribution
    transform: Transform
    members: np.ndarray
    """The positions in `distribution` of the pooled rows, one pool after another."""
    centres: np.ndarray
    """Each member's mean within the limit."""
    sizes: np.ndarray
    totals: np.ndarray
    """The number of the pool's total. It never falls."""
    limits: np.ndarray
    loadings: np.ndarray
    """The standard deviation of the shared part."""
    cumulants: np.ndarray
    """The first three of a row of the bulk less its centre, with the shape (3, pools, `SHARED_SCORES`)."""
    sums: np.ndarray
    """Of the members' centres, lowest values and highest values, with the shape (3, pools)."""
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
        rows = rows[np.argsort(kinds[rows], kind="stable")]
        limits = EDGES[np.searchsorted(EDGES, score_beyond(EXTREMES / total_sizes[rows])) - 1]
        strata = _Strata.of(distribution._take(rows), transform, means[rows], limits)
        deviations = np.sqrt(np.bincount(totals[rows], strata.variances))
        is_small = strata.reaches <= MAX_REACH * deviations[totals[rows]]
        if not is_small.any():
            return None
        members = rows[is_small]
        _, starts, sizes = np.unique(kinds[members], return_index=True, return_counts=True)
        moments = np.zeros((3, len(sizes), len(MASSES)))
        for stratum in np.flatnonzero(np.abs(MIDDLES) < limits.max()):
            values = strata.from_bulk_means[stratum, is_small].astype(float)
            squares = values * values
            moments[..., stratum] = np.add.reduceat([values, squares, squares * values], starts, axis=1) / sizes
        first_rows = members[starts]
        limits = limits[is_small][starts]
        return cls(
            distribution,
            transform,
            members,
            centres=strata.centres_and_ends[0, is_small],
            sizes=sizes,
            totals=totals[first_rows],
            limits=limits,
            loadings=loadings[first_rows],
            cumulants=_bulk_cumulants(moments, limits, loadings[first_rows]),
            sums=np.add.reduceat(strata.centres_and_ends[:, is_small], starts, axis=1),
            is_whole=strata.is_whole,
        )

    @property
    def starts(self) -> np.ndarray:
        """Where each pool begins among the `members`."""
        return np.cumsum(self.sizes) - self.sizes

    def draw(self, shared: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Given the `shared` parts (pools, draws), the numbers of the totals, and their pools' sums (totals, draws)."""
        numbers, firsts = np.unique(self.totals, return_index=True)
        counts, extremes = self._draw_extremes(shared, random)
        mean, variance, third = np.add.reduceat((self.sizes[:, None] - counts) * self._cumulants_at(shared), firsts, 1)
        deviation = np.sqrt(variance.clip(0))
        skewness = (third / (deviation**3).clip(1e-300)).clip(-MAX_SKEWNESS, MAX_SKEWNESS)
        normals = random.standard_normal(mean.shape)
        skewed = (normals + skewness / 6 * (normals**2 - 1)) / np.sqrt(1 + skewness**2 / 18)  # Cornish and Fisher
        centre, lowest, highest = np.add.reduceat(self.sums, firsts, axis=1)[..., None]
        sums = (centre + mean + deviation * skewed + np.add.reduceat(extremes, firsts)).clip(lowest, highest)
        return numbers, sums.round() if self.is_whole else sums

    def _draw_extremes(self, shared: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each pool and draw, the number of rows past the limit, and the sum of their values less their centres."""
        noise = np.sqrt(1 - self.loadings**2)
        below = beyond((self.limits[:, None] + shared) / noise[:, None])
        either = (below + beyond((self.limits[:, None] - shared) / noise[:, None])).clip(max=1)
        counts = random.binomial(self.sizes[:, None], either)
        cells = np.repeat(np.arange(counts.size), counts.ravel())  # the pool and the draw of each extreme
        pools = cells // shared.shape[1]
        chosen = self.starts[pools] + random.integers(self.sizes[pools])
        levels = either.take(cells) * random.random(len(cells)) - below.take(cells)  # negative in the lower tail
        scores = shared.take(cells) + noise[pools] * np.sign(levels) * score_beyond(np.abs(levels))
        rows = self.distribution._take(self.members[chosen])
        values = rows._in_chunks(lambda chunk, part: chunk._quantiles(scores[part, None])[:, 0], 1)
        sums = np.bincount(cells, self.transform(values) - self.centres[chosen], counts.size)
        return counts, sums.reshape(counts.shape)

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


@dataclass(frozen=True)
class _Strata:
    """What one value from each stratum shows of each row."""

    from_bulk_means: np.ndarray
    """Those values less their mean within the limit, with the shape (strata, rows)."""
    centres_and_ends: np.ndarray
    """The exact mean within the limit, the lowest value and the highest, with the shape (3, rows)."""
    reaches: np.ndarray
    """The greatest distance from that mean within the limit."""
    variances: np.ndarray
    """With the extremes drawn in to the limit."""
    is_whole: bool

    @classmethod
    def of(cls, distribution: Distribution, transform: Transform, means: np.ndarray, limits: np.ndarray) -> "_Strata":
        count = len(distribution)
        table = np.empty((len(MASSES), count), np.float32)
        centres_and_ends = np.empty((3, count))
        reaches = np.empty(count)
        variances = np.empty(count)
        is_whole = True
        chunks = max(count * len(MASSES) // CELLS + 1, min(MIN_OFFSETS, count))
        for number, rows in enumerate(np.array_split(np.random.default_rng(0).permutation(count), chunks)):
            offset = (0.5 + number * GOLDEN_RATIO) % 1
            inner_edges = np.minimum(np.abs(EDGES[1:]), np.abs(EDGES[:-1]))
            scores = np.sign(MIDDLES) * score_beyond(beyond(inner_edges) - offset * MASSES)
            chunk = distribution._take(rows)
            values = transform(chunk._quantiles(scores[None]))
            low, high = transform(chunk._quantiles(limits[rows, None] * [-1, 1])).T
            is_whole = is_whole and np.array_equal(values, values.round())

            in_bulk = np.abs(MIDDLES) < limits[rows, None]
            bulk_mass = in_bulk @ MASSES
            bulk_means = (values * in_bulk) @ MASSES / bulk_mass
            # The extremes' part of the mean is read far more exactly than the bulk's, so the centre is what it leaves.
            centres = bulk_means + (means[rows] - values @ MASSES) / bulk_mass
            centres_and_ends[:, rows] = np.where(low == high, low, centres), values[:, 0], values[:, -1]
            table[:, rows] = ((values - bulk_means[:, None]) * (low < high)[:, None]).T
            reaches[rows] = np.maximum(high - bulk_means, bulk_means - low) * (low < high)
            variances[rows] = (values.clip(low[:, None], high[:, None]) - bulk_means[:, None]) ** 2 @ MASSES
        return cls(table, centres_and_ends, reaches, variances, is_whole)


def _bulk_cumulants(moments: np.ndarray, limits: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """From the first three `moments` (3, pools, strata), the cumulants within the limit at each of `SHARED_SCORES`."""
    in_bulk = np.abs(MIDDLES) < limits[:, None]
    weighted = np.concatenate([[in_bulk], moments * in_bulk])
    sums = np.empty((4, len(limits), len(SHARED_SCORES)))
    rounded = loadings.astype(np.float16)
    for loading in np.unique(rounded).astype(float):
        masses = np.diff(beyond((loading * SHARED_SCORES - EDGES[:, None]) / np.sqrt(1 - loading**2)), axis=0)
        sums[:, rounded == loading] = weighted[:, rounded == loading] @ masses
    mean, second, third = sums[1:] / sums[0].clip(1e-300)
    return np.array([mean, second - mean**2, third - 3 * mean * second + 2 * mean**3])
