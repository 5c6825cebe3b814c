"""The shape of the generalised Pareto tail that carries a distribution on past its outer knots."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import LEVELS

SHAPES = np.arange(-0.39, 1.5, 0.02)
"""The grid on which a shape's posterior is worked out."""
LOG_SCALES = np.linspace(-2, 2, 41)
WIDE_PRIOR, EPISODE_PRIOR = (0.15, 0.4), (0.03, 0.08)
"""The mean and the deviation of the shape's normal prior. Claims can have a shape of 0.7, but extremes that come in
episodes, as floods and storms do, seldom pass 0.25 (Martins and Stedinger 2000)."""
MIN_EPISODE_LENGTH = 1.5
"""Extremes come in episodes if, on average, one lasts for at least so many times."""
MIN_SHAPE, MAX_SHAPE = 0.02, 0.85
"""The shape that is used keeps to these: no tail has an end, and none an infinite mean."""
WANTED_EXCESSES, MAX_EXCESSES, THRESHOLD_KNOTS = 170, 3000, (2, 3, 4, 5)
"""The threshold is the outermost of these knots, counted inwards from the last, with so many labels beyond it."""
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
    return fit_tail(knots, y, weights, warp, -1).shape, fit_tail(knots, y, weights, warp, 1).shape


def fit_tail(
    knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp, side: int, dates: np.ndarray | None = None
) -> TailFit:
    """The posterior of the shape, from each label's excess over its own row's threshold, in units of that row's spread.

    The likelihood is raised to the power of episodes over excesses, so that a flood of several days counts once.
    """
    labels = side * np.sinh(warp.spread_out(y))
    outwards = side * np.sinh(knots[:, ::side][:, ::-1])
    inner = next((knot for knot in THRESHOLD_KNOTS if LEVELS[knot] * len(y) >= WANTED_EXCESSES), THRESHOLD_KNOTS[-1])
    thresholds = outwards[:, inner]
    spreads = outwards[:, max(inner - 3, 0)] - outwards[:, inner]
    exceeds = (labels > thresholds) & (y != warp.limits[side > 0]) & ~np.isin(y, warp.atoms) & (spreads > 0)
    if weights is not None:
        exceeds &= weights > MIN_WEIGHT * np.median(weights)
    excesses = ((labels - thresholds)[exceeds] / spreads[exceeds])[:MAX_EXCESSES]
    counts = np.ones(len(excesses)) if weights is None else weights[exceeds][:MAX_EXCESSES]
    runs, times = _runs(dates, exceeds)
    prior_mean, prior_sd = EPISODE_PRIOR if times >= MIN_EPISODE_LENGTH * runs > 0 else WIDE_PRIOR
    log_posterior = -(((SHAPES - prior_mean) / prior_sd) ** 2) / 2
    episodes = 0.0
    if len(excesses) > 2:
        episodes = counts.sum() ** 2 / (counts @ counts) * runs / np.count_nonzero(exceeds)
        scales = np.median(excesses) * np.exp(LOG_SCALES)[:, None]
        counts = counts * episodes / counts.sum()
        for place, shape in enumerate(SHAPES):
            logs = (-np.log(scales) - (1 + 1 / shape) * np.log((1 + shape * excesses / scales).clip(1e-300))) @ counts
            logs[(1 + shape * excesses.max() / scales[:, 0]) <= 0] = -np.inf
            log_posterior[place] += np.logaddexp.reduce(logs)
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    mean = posterior @ SHAPES
    shape = np.clip(mean + PREDICTIVE_DEPTH * posterior @ (SHAPES - mean) ** 2, MIN_SHAPE, MAX_SHAPE)
    low, high = np.interp([0.05, 0.95], np.cumsum(posterior) - posterior / 2, SHAPES)
    return TailFit(float(shape), float(low), float(high), float(episodes))


def _runs(dates: np.ndarray | None, exceeds: np.ndarray) -> tuple[int, int]:
    """The number of episodes, by the runs method, and the number of times with an excess."""
    if dates is None:
        return (int(exceeds.sum()),) * 2
    places = np.unique(np.unique(dates, return_inverse=True)[1][exceeds])
    if len(places) > len(np.unique(dates)) / 3:  # with many rows at each time, the runs merge and say nothing
        return len(places), len(places)
    return int(np.count_nonzero(np.diff(places, prepend=-np.inf) > CLUSTER_GAP)), len(places)
