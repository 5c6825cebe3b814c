"""How the errors of different rows go together: a Gaussian copula, which leaves each row's distribution as it is.

A row's normal score is a sum of independent components, and of its own noise. Each component is shared by the rows
that agree in some columns, and fades exponentially with the time between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution, score_beyond

MAX_SCORE = 3.5
MAX_SHARED = 0.99
MIN_SHARE = 0.004
MEMORY_RATIO = 4.0
MAX_MODEL_SHARE = 0.2
MAX_SKEW = 1.2
PRIOR_PAIRS = 20
SAMPLE_ROWS = 2000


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


def normal_scores(distribution: Distribution, y: np.ndarray) -> np.ndarray:
    """Where each label lies in its distribution, as a standard normal value. Within a point mass, that is random."""
    above = distribution._chances(y, 1)
    below = distribution._chances(y, -1)
    chances = above + np.random.default_rng(0).random(len(y)) * (1 - above - below)
    return score_beyond(chances).clip(-MAX_SCORE, MAX_SCORE)


def units_of(rows: Rows, columns: Sequence[str]) -> np.ndarray:
    """A number for each row, shared by those that agree in the columns."""
    if not columns:
        return np.zeros(len(rows), np.int64)
    if rows.raw is None:
        return np.arange(len(rows))
    return pd.DataFrame(rows.raw).groupby(list(columns), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def model_error(distribution: Distribution, training_rows: int, bias: float = 0.0) -> Component:
    """The error of the model's level, which all rows share.

    A level learned from n rows errs as their own mean does. So this component doubles the variance of a total of n
    rows, and also allows for the `bias` of the held-out means. A shared normal score z moves a row's value by
    cov(value, z), from which its share follows.
    """
    scores = np.linspace(-4.5, 4.5, 91)
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    values = distribution._take(slice(None, None, len(distribution) // SAMPLE_ROWS + 1))._quantiles(scores[None])
    values = values - (values @ weights)[:, None]
    variance = np.mean(values**2 @ weights)
    slope = np.mean(values @ (weights * scores))
    return Component(float(min((variance / training_rows + bias**2) / max(slope**2, 1e-300), MAX_MODEL_SHARE)))


def skew_of(distribution: Distribution) -> float:
    """The σ of the lognormal that is as skewed as the typical row. It is negative for a longer lower tail."""
    sample = distribution._take(slice(None, None, len(distribution) // SAMPLE_ROWS + 1))
    low, middle, high = sample._quantiles(np.array([[-2.0, 0.0, 2.0]])).T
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
    from scipy.optimize import nnls

    skew = skew if abs(skew) > 0.01 else 0.01
    periods = [(rows, np.expm1(skew * scores - skew**2 / 2) / np.sqrt(np.expm1(skew**2))) for rows, scores in periods]
    products = []
    squares = []
    lags = []
    agreements = []
    for rows, scores in periods:
        times = np.nan_to_num(np.asarray(rows.time_axis, float))
        units = [units_of(rows, columns) for columns in keys]
        for unit in units:
            first, second = _pairs(unit, times)
            products.append(scores[first] * scores[second])
            squares.append((scores[first] ** 2 + scores[second] ** 2) / 2)
            lags.append(np.abs(times[first] - times[second]))
            agreements.append(np.column_stack([other[first] == other[second] for other in units]))
    product, square, lag, agreement = map(np.concatenate, (products, squares, lags, agreements))
    if not len(product):
        return []
    memories: list[float | None] = [None] if lasting else []
    if lag.any():
        shortest = lag[lag > 0].min()
        longest = lag.max()
        memories += [
            0.0,
            *(shortest * MEMORY_RATIO ** np.arange(np.log(longest / shortest + 1) / np.log(MEMORY_RATIO))),
        ]
    candidates = [(place, memory) for place in range(len(keys)) for memory in memories]
    if not candidates:
        return []
    design = np.column_stack([agreement[:, place] * _fading(lag, memory) for place, memory in candidates])
    bins = np.unique(np.c_[np.round(2 * np.log2(lag + 1e-9)), agreement], axis=0, return_inverse=True)[1].ravel()
    correlations = (np.bincount(bins, product) / (np.bincount(bins, square) + 1e-12)).clip(-0.2, 1)
    of_scores = np.log1p(correlations * np.expm1(skew**2)) / skew**2
    root = np.linalg.cholesky(design.T @ design + PRIOR_PAIRS * np.eye(len(candidates)))
    shares = nnls(root.T, np.linalg.solve(root, design.T @ of_scores[bins]), maxiter=1000)[0]
    shares *= min(1, MAX_SHARED / max(shares.sum(), 1e-12))
    return [
        Component(float(share), None if memory is None else float(memory), list(keys[place]))
        for share, (place, memory) in zip(shares, candidates, strict=True)
        if share >= MIN_SHARE
    ]


def _pairs(units: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of one unit that are 1, 2, 3, 4, 6, 9 and so on apart in time's order: alike many at each scale."""
    order = np.lexsort((np.random.default_rng(0).random(len(units)), times, units))
    offsets = np.unique(np.geomspace(1, max(len(units) - 1, 1), 20).astype(int))
    starts = [np.arange(0, len(units) - offset, len(units) // (2 * SAMPLE_ROWS) + 1) for offset in offsets]
    first = order[np.concatenate(starts)]
    second = order[np.concatenate([start + offset for start, offset in zip(starts, offsets, strict=True)])]
    return first[same := units[first] == units[second]], second[same]


def _fading(lags: np.ndarray, memory: float | None) -> np.ndarray:
    if memory is None:
        return np.ones(len(lags))
    return np.exp(-lags / memory) if memory else (lags == 0).astype(float)
