"""The shape of the generalised Pareto tail that carries a distribution on past its outer knots."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import LEVELS

SHAPES = np.arange(-0.39, 1.5, 0.02)
"""The grid on which a shape's posterior is worked out."""
LOG_SCALES = np.linspace(-2, 2, 41)
"""The grid on which the scale is integrated out, around the median excess."""
WIDE_PRIOR = (0.15, 0.4)
EPISODE_PRIOR = (0.03, 0.08)
"""The mean and the deviation of the shape's normal prior. Claims can have a shape of 0.7, but extremes that come in
episodes, as floods and storms do, seldom pass 0.25 (Martins and Stedinger 2000)."""
MIN_EPISODE_LENGTH = 1.5
"""Extremes come in episodes if, on average, one lasts for at least so many times."""
MIN_SHAPE = 0.02
MAX_SHAPE = 0.85
"""The shape that is used keeps to these: no tail has an end, and none an infinite mean."""
THRESHOLD_KNOTS = (2, 3, 4, 5)
WANTED_EXCESSES = 170
"""The threshold is the outermost of these knots, counted inwards from the last, with so many labels beyond it."""
MAX_EXCESSES = 3000
PREDICTIVE_DEPTH = 1.5
"""Far out, a mixture of shapes acts like one that is higher than their mean by this many times their variance."""
MIN_WEIGHT = 0.05
"""A label of less than this share of the usual weight is left out, since one far enough out would still decide."""
CLUSTER_GAP = 3
"""Labels beyond their thresholds belong to one episode, such as a flood, unless more times than this part them."""


@storable
@dataclass(frozen=True)
class TailFit:
    """What the held-out labels say of one tail."""

    shape: float
    """The one that is used. It allows for the doubt about the true one."""
    low: float
    high: float
    """The 90% posterior interval. From 1 on, the mean is infinite."""
    episodes: float
    """The number of independent extremes behind it."""


def tail_shapes(knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp) -> tuple[float, float]:
    """The shapes of the lower and the upper tail, from held-out `knots` and their rows' labels."""
    lower = fit_tail(knots, y, weights, warp, side=-1)
    upper = fit_tail(knots, y, weights, warp, side=1)
    return lower.shape, upper.shape


def fit_tail(
    knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp, side: int, dates: np.ndarray | None = None
) -> TailFit:
    """The posterior of the shape, from each label's excess over its own row's threshold, in units of that row's spread.

    The likelihood is raised to the power of episodes over excesses, so that a flood of several days counts once.

    Args:
        knots: the rows' held-out knots, of shape (rows, levels).
        y: the rows' labels, in the target's unit.
        weights: the rows' weights, if they have any.
        warp: the scale of the knots.
        side: 1 for the upper tail, and -1 for the lower.
        dates: the rows' times, by which episodes are found.
    """
    labels = side * np.sinh(warp.spread_out(y))
    thresholds, spreads = _thresholds_and_spreads(knots, side)
    on_point_mass = (y == warp.limits[side > 0]) | np.isin(y, warp.atoms)
    exceeds = (labels > thresholds) & (spreads > 0) & ~on_point_mass
    if weights is not None:
        exceeds &= weights > MIN_WEIGHT * np.median(weights)
    excesses = ((labels - thresholds)[exceeds] / spreads[exceeds])[:MAX_EXCESSES]
    counts = np.ones(len(excesses)) if weights is None else weights[exceeds][:MAX_EXCESSES]
    runs, times = _count_runs(dates, exceeds)
    comes_in_episodes = runs > 0 and times >= MIN_EPISODE_LENGTH * runs
    prior_mean, prior_sd = EPISODE_PRIOR if comes_in_episodes else WIDE_PRIOR
    log_posterior = -(((SHAPES - prior_mean) / prior_sd) ** 2) / 2
    episodes = 0.0
    if len(excesses) > 2:
        effective_count = counts.sum() ** 2 / (counts @ counts)
        episodes = effective_count * runs / np.count_nonzero(exceeds)
        log_posterior += _log_likelihoods(excesses, counts * episodes / counts.sum())
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    mean = posterior @ SHAPES
    shape = np.clip(mean + PREDICTIVE_DEPTH * posterior @ (SHAPES - mean) ** 2, MIN_SHAPE, MAX_SHAPE)
    low, high = np.interp([0.05, 0.95], np.cumsum(posterior) - posterior / 2, SHAPES)
    return TailFit(float(shape), float(low), float(high), float(episodes))


def _thresholds_and_spreads(knots: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's threshold, and its distance to a knot further out. Both are in sinh(z), counted outwards."""
    outermost_first = side * np.sinh(knots[:, ::-side])
    with_enough = [knot for knot in THRESHOLD_KNOTS if LEVELS[knot] * len(knots) >= WANTED_EXCESSES]
    inner = with_enough[0] if with_enough else THRESHOLD_KNOTS[-1]
    outer = max(inner - 3, 0)
    thresholds = outermost_first[:, inner]
    return thresholds, outermost_first[:, outer] - thresholds


def _log_likelihoods(excesses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each of `SHAPES`, the weighted generalised Pareto log-likelihood, with the scale integrated out."""
    scales = np.median(excesses) * np.exp(LOG_SCALES)[:, None]
    result = np.empty(len(SHAPES))
    for place, shape in enumerate(SHAPES):
        bases = 1 + shape * excesses / scales
        log_densities = -np.log(scales) - (1 + 1 / shape) * np.log(bases.clip(1e-300))
        by_scale = log_densities @ weights
        ends_too_soon = bases[:, excesses.argmax()] <= 0
        by_scale[ends_too_soon] = -np.inf
        result[place] = np.logaddexp.reduce(by_scale)
    return result


def _count_runs(dates: np.ndarray | None, exceeds: np.ndarray) -> tuple[int, int]:
    """The number of episodes, by the runs method, and the number of times with an excess."""
    if dates is None:
        count = int(exceeds.sum())
        return count, count
    distinct, time_of_row = np.unique(dates, return_inverse=True)
    times = np.unique(time_of_row[exceeds])
    if len(times) > len(distinct) / 3:  # with many rows at each time, the runs merge and say nothing
        return len(times), len(times)
    starts_run = np.diff(times, prepend=-np.inf) > CLUSTER_GAP
    return int(starts_run.sum()), len(times)
