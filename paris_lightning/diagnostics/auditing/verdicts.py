"""The audit's last step, which turns log-odds into verdicts.

A row is deleted only on strong evidence. A label that may belong to the true tail is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.scaling import Scale, is_nines
from paris_lightning.diagnostics.auditing.neighbours import in_time
from paris_lightning.diagnostics.auditing.slips import DECIMAL_FACTORS, Posterior, SlipMixture

VERDICTS = ("wrong", "doubtful", "rare", "ok", "unjudged")
WRONG_LOG_ODDS = 2.0
"""A slip with higher log-odds than this is wrong, in a table that shows other slips."""
LONE_WRONG_LOG_ODDS = 3.0
"""The same threshold in a table that shows none."""
SWAP_LOG_ODDS = 4.0
"""The threshold for a label that seems to be another row's."""
DOUBTFUL_LOG_ODDS = -1.0
"""A label whose score is above this is at least doubtful."""
DOUBTFUL_RESIDUAL, IMPOSSIBLE_RESIDUAL = 6.0, 30.0
"""Standardised residuals. Past the first a label is doubted, and past the second no heavy tail explains it."""
FENCE_FACTOR, FENCE_LEVEL = 6.0, 0.98
"""The fence is this factor times this quantile of |y - median|. A label past it would dominate a squared error."""
BOUND_LEVEL = 0.995
"""A doubtful label is winsorised at about this quantile of the others."""
HIGH_SWAP_SHARE = 0.015
"""A table with a larger swap share has labels in the wrong rows, or inputs that say too little about them."""


@dataclass(frozen=True)
class Verdicts:
    """Every array has shape (rows,)."""

    score: np.ndarray
    """The log-odds that the label is wrong."""
    wrong: np.ndarray
    doubtful: np.ndarray
    vouched: np.ndarray
    """Marks the suspects that are kept because similar rows have such labels too."""
    stand_in: np.ndarray
    """Marks the labels that stand for a missing value, such as -999."""
    by_factor: np.ndarray
    """Marks the labels that the posterior's likeliest factor explains."""
    bounded: np.ndarray
    """The labels for training, in which the doubtful ones are shrunk and winsorised."""
    weights: np.ndarray
    """The chance that a doubtful label is right, in a table with signs of slips. Any other label has 1."""


def _fence(labels: np.ndarray) -> float:
    """The distance from the median past which a label is an outlier among these labels."""
    return FENCE_FACTOR * float(np.quantile(np.abs(labels - np.median(labels)), FENCE_LEVEL)) or np.inf


def stand_ins(y: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mark the values of `y` that stand for a missing value, judged against the labels `among`.

    Such a value is a run of nines far from all others, or a repeated negative value. A repeated high value is not
    marked, since it may be a real limit.
    """
    typos = np.abs(among - np.median(among)) > _fence(among)  # they would make any value seem near
    scale = Scale.fit(among[~typos | is_nines(among) | (among < 0)])
    high = [value for value in scale.markers if value > 0 and not is_nines(np.array([value]))[0]]
    against_sign = is_nines(y) & (y < 0) & (np.mean((among < 0) & ~is_nines(among)) < 1 - FENCE_LEVEL)
    return against_sign | (scale.stand_ins(y) & ~np.isin(y, high))


def decide(
    y: np.ndarray,
    expected: np.ndarray,
    posterior: Posterior,
    mixture: SlipMixture,
    weighing: np.ndarray,
    in_tail: np.ndarray,
    vouch: Callable[[np.ndarray], np.ndarray],
    dates: np.ndarray | None = None,
) -> Verdicts:
    """Threshold the posterior of each label, and then spare the suspects that other rows support.

    `expected` holds the predicted medians, and `in_tail` marks the extreme labels. `vouch` takes the positions of
    suspects, and says for each whether its nearest neighbours have such labels too. `weighing` holds the
    `SlipMixture.weighing_log_odds`.
    """
    factor = posterior.factor_log_odds
    arbitrary = posterior.arbitrary_log_odds
    swap = posterior.swap_log_odds
    slip = np.logaddexp(factor, arbitrary)
    swap_penalty = 0 if mixture.has_slips else WRONG_LOG_ODDS
    score = np.logaddexp(slip + np.logaddexp(0, swap), swap - swap_penalty)
    median = np.median(mixture.labels)
    residuals = np.abs(posterior.residuals)
    past_fence = np.abs(y - median) > np.maximum(_fence(mixture.labels), 2 * np.abs(expected - median))
    if mixture.has_slips:
        wrong = (slip > WRONG_LOG_ODDS) | ((swap > SWAP_LOG_ODDS) & ~in_tail)
    else:
        wrong = (factor > LONE_WRONG_LOG_ODDS) | (past_fence & (residuals > IMPOSSIBLE_RESIDUAL) & (arbitrary > 0))
    wrong &= ~posterior.repeated
    far_off = (residuals > DOUBTFUL_RESIDUAL) & (np.abs(y - expected) > mixture.robust_sd)
    doubtful = (score > DOUBTFUL_LOG_ODDS) | past_fence | far_off | (weighing > 0)
    suspect = wrong | doubtful

    stand_in = stand_ins(y, mixture.labels)
    vouched = np.zeros(len(y), bool)
    positions = np.flatnonzero(suspect & ~stand_in)
    vouched[positions] = vouch(positions)
    if dates is not None:  # a holiday, or a new level, moves labels by a factor too, though not tenfold upwards
        in_run, with_day = in_time(dates, np.sign(y - expected) * suspect)
        below_tenfold = (posterior.factors > 0) & (posterior.factors < min(DECIMAL_FACTORS[:3]))
        may_be_real = ~stand_in & ~past_fence & ((factor < DOUBTFUL_LOG_ODDS) | below_tenfold)
        vouched |= in_run & may_be_real
        wrong &= ~(with_day & may_be_real)
    score = np.where(stand_in, np.maximum(score, 10), np.where(vouched, np.minimum(score, 0), score))
    wrong = (wrong & ~vouched) | stand_in
    doubtful = suspect & ~wrong

    to_bound = doubtful & ~vouched & ~posterior.repeated
    to_shrink = to_bound & (mixture.has_slips | ~in_tail | (mixture.swap_share > HIGH_SWAP_SHARE))
    weights = np.where(to_bound, 1 / (1 + np.exp(weighing.clip(-30, 12))), 1.0)
    shrinking = np.maximum(score, weighing)
    bounded = np.where(to_bound, _bounded(y, expected, shrinking, mixture, to_shrink | (weights < 0.5), past_fence), y)
    by_factor = (factor > np.maximum(arbitrary, DOUBTFUL_LOG_ODDS)) & ~stand_in
    return Verdicts(score, wrong, doubtful, vouched, stand_in, by_factor, bounded, weights)


def _bounded(
    y: np.ndarray,
    expected: np.ndarray,
    score: np.ndarray,
    mixture: SlipMixture,
    to_shrink: np.ndarray,
    past_fence: np.ndarray,
) -> np.ndarray:
    """Move the labels `to_shrink` towards their expectation, by the probability that they are wrong.

    Those and the labels `past_fence` are then winsorised, though never further than to their expectation.
    """
    z = mixture.warp(y)
    probability = to_shrink / (1 + np.exp(-score.clip(-30, 30)))
    shrunk = mixture.warp.unrounded(z + probability * (mixture.warp(expected) - z))
    trim = min(1 - BOUND_LEVEL + sum(mixture.shares), 1 - FENCE_LEVEL)
    labels = mixture.labels
    low, high = np.quantile(labels[np.abs(labels - np.median(labels)) <= _fence(labels)], [trim, 1 - trim])
    winsorised = shrunk.clip(np.minimum(low, expected), np.maximum(high, expected))
    return np.where(past_fence | to_shrink, winsorised, shrunk)


def joined_scores(slip_scores: np.ndarray, wrong: np.ndarray, pattern_scores: np.ndarray) -> np.ndarray:
    """Add the odds of a slip to those of a pattern that trusted rows show. All scores are log-odds.

    A slip that is not `wrong` is marked down first, so that it ranks below the rows that the trusted ones point to.
    """
    marked_down = np.minimum(slip_scores - WRONG_LOG_ODDS, DOUBTFUL_LOG_ODDS)
    return np.logaddexp(np.where(wrong, slip_scores, marked_down), pattern_scores)
