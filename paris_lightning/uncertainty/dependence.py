"""How the errors of different rows go together: a Gaussian copula, which leaves each row's distribution as it is.

A row's normal score is a sum of independent components, and of its own noise. Each component is shared by the rows
that agree in some columns, and fades exponentially with the time between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution, normal_density, score_beyond
from paris_lightning.uncertainty.effects import GroupEffect

MAX_SCORE = 3.5
"""A label's normal score is clipped to this size."""
MAX_SHARED = 0.99
"""The most of a score's variance that the fitted components take together."""
MIN_SHARE = 0.004
"""A component with a smaller share is dropped."""
MIN_EVIDENCE = 2.0
"""So is one whose share is below so many standard errors. In a total of many rows, a false one would rule."""
MEMORY_RATIO = 4.0
"""Each memory that is tried is so many times the one before."""
MAX_MODEL_SHARE = 0.2
MIN_SKEW = 0.01
"""A skew nearer to 0 is replaced by this one, since the formulas divide by it."""
MAX_SKEW = 1.2
PRIOR_PAIRS = 20
"""The ridge penalty on the shares, as a number of uncorrelated pairs."""
SAMPLE_ROWS = 2000
MOMENT_SCORES = np.linspace(-4.5, 4.5, 46)
"""The normal scores over which a row's moments are summed."""


class Profile(Protocol):
    """How a component's share differs between rows."""

    def shares(self, rows: Rows, share: float) -> np.ndarray:
        """Each row's share, given the component's."""


@storable
@dataclass(frozen=True)
class Component:
    share: float
    """Of the variance of a row's normal score."""
    memory: float | None = None
    """Rows this far apart in time share 1/e of it. With 0 only rows of one time do, and with None it never fades."""
    columns: Sequence[str] = ()
    """Only rows that agree in these raw columns share it."""
    unseen: Sequence[int] = ()
    """If set, the start and stop of a column's inputs. Only the rows with an unseen value of it have this component."""
    profile: Profile | None = None
    group_sizes: Sequence[float] = ()
    """If set, the user's own groups share it, and these are their typical and their largest size in training."""


def normal_scores(distribution: Distribution, y: np.ndarray) -> np.ndarray:
    """Where each label lies in its distribution, as a standard normal value. Within a point mass, that is random."""
    return _drawn_scores(distribution._probabilities(y, 1), distribution._probabilities(y, -1))


def _drawn_scores(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """`normal_scores`, from the probabilities of a value above and below each label."""
    probabilities = above + np.random.default_rng(0).random(len(above)) * (1 - above - below)
    return score_beyond(probabilities).clip(-MAX_SCORE, MAX_SCORE)


def latent_correlation(groups: np.ndarray, distribution: Distribution, rows: Rows) -> float:
    """The share of the normal scores' variance that the rows of a group have in common.

    A label within a point mass, such as a count or no claim, shows only a range of scores. It stands for the mean of
    that range. Such means vary less than scores do, and their correlation is lower by the same factor.
    """
    above = distribution._probabilities(rows.y, 1)
    below = distribution._probabilities(rows.y, -1)
    mass = 1 - above - below
    drawn = _drawn_scores(above, below)
    density_change = normal_density(score_beyond(below)) - normal_density(score_beyond(above))
    expected = np.where(mass > 1e-6, density_change / mass.clip(1e-6), drawn)
    information = expected.var() / max(expected.var() + np.var(drawn - expected), 1e-300)
    correlation = GroupEffect.measure(groups, expected, rows.weights).correlation
    return min(correlation / max(information, 1e-6), MAX_SHARED)


class Moments(NamedTuple):
    """What each row adds to a total. Each array has the shape (rows,)."""

    variances: np.ndarray
    slopes: np.ndarray
    """The covariance of the value with its normal score: how far a shared score of 1 moves the value."""
    highest: np.ndarray
    """The highest value that these moments allow for."""

    @classmethod
    def of(cls, distribution: Distribution) -> "Moments":
        weights = normal_density(MOMENT_SCORES)
        weights /= weights.sum()
        values = distribution._in_chunks(lambda part, _: part._quantiles(MOMENT_SCORES[None]), len(MOMENT_SCORES))
        centred = values - (values @ weights)[:, None]
        return cls(centred**2 @ weights, centred @ (weights * MOMENT_SCORES), values[:, -1])


def units_of(rows: Rows, columns: Sequence[str]) -> np.ndarray:
    """A number for each row, shared by those that agree in the columns."""
    if not columns:
        return np.zeros(len(rows), np.int64)
    if rows.raw is None:
        return np.arange(len(rows))
    groups = pd.DataFrame(rows.raw).groupby(list(columns), sort=False, dropna=False, observed=True)
    return groups.ngroup().to_numpy()


def model_error(distribution: Distribution, training_rows: int, bias: float = 0.0) -> Component:
    """The error of the model's level, which all rows share.

    A level learned from n rows errs as their own mean does. So this component doubles the variance of a total of n
    rows, and also allows for the `bias` of the held-out means.
    """
    moments = Moments.of(_thin(distribution))
    level_variance = moments.variances.mean() / training_rows + bias**2
    share = level_variance / max(moments.slopes.mean() ** 2, 1e-300)
    return Component(float(min(share, MAX_MODEL_SHARE)))


def _thin(distribution: Distribution) -> Distribution:
    """At most `SAMPLE_ROWS` of its rows, evenly spaced."""
    stride = len(distribution) // SAMPLE_ROWS + 1
    return distribution._take(slice(None, None, stride))


def skew_of(distribution: Distribution) -> float:
    """The σ of the lognormal that is as skewed as the typical row. It is negative for a longer lower tail."""
    low, middle, high = _thin(distribution)._quantiles(np.array([[-2.0, 0.0, 2.0]])).T
    skews = np.log((high - middle + 1e-300) / (middle - low + 1e-300)) / 2
    return float(np.median(skews).clip(-MAX_SKEW, MAX_SKEW))


def fit_components(
    periods: Sequence[tuple[Rows, np.ndarray]], keys: Sequence[Sequence[str]], lasting: bool = True, skew: float = 0.0
) -> list[Component]:
    """Match the correlation of pairs of rows at each distance in time, by non-negative least squares.

    Totals and maxima depend on how the values go together, and in a skewed series the peaks pass sooner than the
    troughs. So the correlation r is that of exp(skew × score), and the copula's is log(1 + r (exp(skew²) - 1)) / skew².

    Args:
        periods: rows with their normal scores. Pairs are taken within each period.
        keys: the sets of columns by which rows may share a component.
        lasting: whether a component may never fade.
        skew: see `skew_of`.
    """
    if not abs(skew) > MIN_SKEW:
        skew = MIN_SKEW
    pairs = _measure_pairs(periods, keys, skew)
    if not len(pairs.lags):
        return []
    memories = _candidate_memories(pairs.lags, lasting)
    candidates = [(key, memory) for key in range(len(keys)) for memory in memories]
    if not candidates:
        return []
    design = np.column_stack([pairs.agreements[:, key] * _fading(pairs.lags, memory) for key, memory in candidates])
    shares = _fit_shares(design, _copula_correlations(pairs, skew))
    standard_errors = 1 / np.sqrt(np.sum(design**2, axis=0) + PRIOR_PAIRS)
    is_kept = shares >= np.maximum(MIN_SHARE, MIN_EVIDENCE * standard_errors)
    return [
        Component(float(share), memory, list(keys[key]))
        for share, (key, memory), kept in zip(shares, candidates, is_kept, strict=True)
        if kept
    ]


class _Pairs(NamedTuple):
    """Each array has an entry for each pair of rows."""

    products: np.ndarray
    """The product of the two standardised values, times that of their weights."""
    squares: np.ndarray
    """The mean of their squares, times the same."""
    lags: np.ndarray
    """The time between the two rows."""
    agreements: np.ndarray
    """Whether the rows agree in each key, with shape (pairs, keys)."""


def _measure_pairs(periods: Sequence[tuple[Rows, np.ndarray]], keys: Sequence[Sequence[str]], skew: float) -> _Pairs:
    products = []
    squares = []
    lags = []
    agreements = []
    for rows, scores in periods:
        values = np.expm1(skew * scores - skew**2 / 2) / np.sqrt(np.expm1(skew**2))  # a lognormal of variance 1
        times = np.nan_to_num(np.asarray(rows.time_axis, float))
        units = [units_of(rows, columns) for columns in keys]
        for unit in units:
            first, second = _choose_pairs(unit, times)
            weights = rows.row_weights[first] * rows.row_weights[second]
            products.append(weights * values[first] * values[second])
            squares.append(weights * (values[first] ** 2 + values[second] ** 2) / 2)
            lags.append(np.abs(times[first] - times[second]))
            agreements.append(np.column_stack([other[first] == other[second] for other in units]))
    return _Pairs(np.concatenate(products), np.concatenate(squares), np.concatenate(lags), np.concatenate(agreements))


def _choose_pairs(units: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of one unit that are 1, 2, 3, 4, 6, 9 and so on apart in time's order: as many at each scale."""
    count = len(units)
    tie_breaker = np.random.default_rng(0).random(count)
    order = np.lexsort((tie_breaker, times, units))
    offsets = np.unique(np.geomspace(1, max(count - 1, 1), 20).astype(int))
    stride = count // (2 * SAMPLE_ROWS) + 1
    starts = [np.arange(0, count - offset, stride) for offset in offsets]
    ends = [start + offset for start, offset in zip(starts, offsets, strict=True)]
    first = order[np.concatenate(starts)]
    second = order[np.concatenate(ends)]
    same_unit = units[first] == units[second]
    return first[same_unit], second[same_unit]


def _candidate_memories(lags: np.ndarray, lasting: bool) -> list[float | None]:
    """The values of `Component.memory` to try: they grow geometrically from the shortest lag to the longest."""
    memories: list[float | None] = [None] if lasting else []
    if not lags.any():
        return memories
    shortest = lags[lags > 0].min()
    count = np.log(lags.max() / shortest + 1) / np.log(MEMORY_RATIO)
    fading = shortest * MEMORY_RATIO ** np.arange(count)
    return [*memories, 0.0, *fading.tolist()]


def _copula_correlations(pairs: _Pairs, skew: float) -> np.ndarray:
    """For each pair, the correlation of the normal scores among the pairs of like lag that agree in the same keys."""
    half_octaves = np.round(2 * np.log2(pairs.lags + 1e-9))
    bins = np.unique(half_octaves, return_inverse=True)[1]
    for agrees in pairs.agreements.T:  # key by key, since sorting whole rows is many times as slow
        bins = np.unique(2 * bins + agrees, return_inverse=True)[1]
    of_values = np.bincount(bins, pairs.products) / (np.bincount(bins, pairs.squares) + 1e-12)
    of_scores = np.log1p(of_values.clip(-0.2, 1) * np.expm1(skew**2)) / skew**2
    return of_scores[bins]


def _fit_shares(design: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Non-negative ridge regression, scaled down if the shares add up to more than `MAX_SHARED`."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(design.T @ design + PRIOR_PAIRS * np.eye(design.shape[1]))
    targets = np.linalg.solve(root, design.T @ correlations)
    shares, _ = nnls(root.T, targets, maxiter=1000)
    return shares * min(1, MAX_SHARED / max(shares.sum(), 1e-12))


def _fading(lags: np.ndarray, memory: float | None) -> np.ndarray:
    if memory is None:
        return np.ones(len(lags))
    return np.exp(-lags / memory) if memory else (lags == 0).astype(float)
