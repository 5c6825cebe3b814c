"""The audit's last step, which turns log-odds into verdicts.

A row is deleted only on strong evidence. A label that may belong to the true tail is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.scaling import Scale, is_nines
from paris_lightning.diagnostics.auditing.neighbours import supported_in_time
from paris_lightning.diagnostics.auditing.recurring import Surprise
from paris_lightning.diagnostics.auditing.typos import Posterior, TypoMixture

WRONG_LOG_ODDS = 2.0
"""A typo with higher log-odds than this is wrong, in a table that shows other typos."""
LONE_WRONG_LOG_ODDS = 3.0
"""The same threshold in a table that shows none."""
SWAP_LOG_ODDS = 4.0
"""The threshold for a label that seems to be another row's."""
DOUBTFUL_LOG_ODDS = -1.0
"""A label whose score is above this is at least doubtful."""
SENTINEL_LOG_ODDS = 10
"""The least score of a sentinel value."""
DOUBTFUL_RESIDUAL = 6.0
"""A label whose standardised residual is larger is doubted."""
IMPOSSIBLE_RESIDUAL = 30.0
"""No heavy tail explains a larger standardised residual."""
FENCE_LEVEL = 0.98
FENCE_FACTOR = 6.0
"""The fence is this factor times that quantile of |y - median|. A label past it would dominate a squared error."""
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
    recurring: np.ndarray
    """Marks the suspects that are kept because their surprise recurs."""
    sentinel: np.ndarray
    """Marks the labels that stand for a missing value, such as -999."""
    factors: np.ndarray
    """The factor by which the label is likely off, or 0 if no factor explains it."""
    bounded: np.ndarray
    """The labels for training, in which the doubtful ones are shrunk and winsorised."""
    weights: np.ndarray
    """The probability that a doubtful label is right, in a table with signs of typos. Any other label has 1."""


def probability_of(log_odds: np.ndarray) -> np.ndarray:
    """The logistic function. Its argument is clipped, so that it never overflows."""
    return 1 / (1 + np.exp(-log_odds.clip(-30, 30)))


def _fence(labels: np.ndarray) -> float:
    """The distance from the median past which a label is an outlier among these labels."""
    distances = np.abs(labels - np.median(labels))
    usual = float(np.quantile(distances, FENCE_LEVEL))
    return FENCE_FACTOR * usual if usual else np.inf


def _is_outlier(labels: np.ndarray) -> np.ndarray:
    return np.abs(labels - np.median(labels)) > _fence(labels)


def is_sentinel(y: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mark the values of `y` that stand for a missing value, judged against the labels `among`.

    Such a value is a run of nines far from all others, or a repeated negative value. A repeated high value is not
    marked, since it may be a real limit.
    """
    may_be_sentinel = is_nines(among) | (among < 0)
    scale = Scale.fit(among[may_be_sentinel | ~_is_outlier(among)])  # other outliers would make any value seem near
    limits = [value for value in scale.markers if value > 0 and not is_nines(np.array([value]))[0]]
    negatives_are_rare = np.mean((among < 0) & ~is_nines(among)) < 1 - FENCE_LEVEL
    has_wrong_sign = is_nines(y) & (y < 0) & negatives_are_rare
    return has_wrong_sign | (scale.stand_ins(y) & ~np.isin(y, limits))


def decide(
    y: np.ndarray,
    quantiles: np.ndarray,
    mixture: TypoMixture,
    in_tail: np.ndarray,
    vouch: Callable[[np.ndarray], np.ndarray],
    dates: np.ndarray | None = None,
    surprise: Surprise | None = None,
) -> Verdicts:
    """Threshold the posterior of each label, and then spare the suspects that other rows support.

    Args:
        y: the labels, with shape (rows,).
        quantiles: their three predicted quantiles, with shape (rows, 3).
        in_tail: marks the extreme labels.
        vouch: takes the positions of suspects, and says for each whether its nearest neighbours have such labels too.
        dates: each row's date in days.
        surprise: one that recurs. Its labels stay as they are, and are no sign that the table has typos.
    """
    expected = quantiles[:, 1]
    posterior = mixture.posterior(y, quantiles)
    weighing = mixture.weighing_log_odds(y, quantiles)
    median = np.median(mixture.labels)
    fence = np.maximum(_fence(mixture.labels), 2 * np.abs(expected - median))
    past_fence = np.abs(y - median) > fence

    has_typos = mixture.has_typos and surprise is None
    score = _score(posterior, has_typos)
    wrong = _passes_threshold(posterior, has_typos, in_tail, past_fence)
    far_off = (np.abs(posterior.residuals) > DOUBTFUL_RESIDUAL) & (np.abs(y - expected) > mixture.robust_sd)
    suspect = wrong | (score > DOUBTFUL_LOG_ODDS) | past_fence | far_off | (weighing > 0)

    sentinel = is_sentinel(y, mixture.labels)
    vouched = np.zeros(len(y), bool)
    positions = np.flatnonzero(suspect & ~sentinel)
    vouched[positions] = vouch(positions)
    if dates is not None:  # a holiday, or a new level, moves labels by a factor too, though not tenfold upwards
        in_run, with_day = supported_in_time(dates, np.sign(y - expected) * suspect)
        below_tenfold = (posterior.factors > 0) & (posterior.factors < 10)
        factor_is_unlikely = posterior.factor_log_odds < DOUBTFUL_LOG_ODDS
        may_be_real = ~sentinel & ~past_fence & (factor_is_unlikely | below_tenfold)
        vouched |= in_run & may_be_real
        wrong &= ~(with_day & may_be_real)
    score[vouched] = np.minimum(score[vouched], 0)
    score[sentinel] = np.maximum(score[sentinel], SENTINEL_LOG_ODDS)
    recurring = np.zeros(len(y), bool)
    if surprise:
        recurring = suspect & ~sentinel & ~vouched & surprise.covers(y, expected)
    spared = vouched | recurring
    wrong = (wrong & ~spared) | sentinel
    doubtful = suspect & ~wrong

    to_bound = doubtful & ~spared & ~posterior.repeated
    weights = np.where(to_bound, probability_of(-weighing.clip(max=12)), 1.0)
    table_has_faults = has_typos or mixture.swap_share > HIGH_SWAP_SHARE
    to_shrink = to_bound & (table_has_faults | ~in_tail | (weights < 0.5))
    shrinkage = to_shrink * probability_of(np.maximum(score, weighing))
    bounded = _bound(y, expected, mixture, shrinkage, to_winsorise=to_shrink | past_fence)

    by_factor = posterior.factor_log_odds > np.maximum(posterior.arbitrary_log_odds, DOUBTFUL_LOG_ODDS)
    return Verdicts(
        score=score,
        wrong=wrong,
        doubtful=doubtful,
        vouched=vouched,
        recurring=recurring,
        sentinel=sentinel,
        factors=np.where(by_factor & ~sentinel, posterior.factors, 0.0),
        bounded=np.where(to_bound, bounded, y),
        weights=weights,
    )


def _score(posterior: Posterior, has_typos: bool) -> np.ndarray:
    """The log-odds that each label is a typo or another row's, against being true."""
    swap = posterior.swap_log_odds
    typo_against_true = posterior.typo_log_odds + np.logaddexp(0, swap)
    swap_penalty = 0 if has_typos else WRONG_LOG_ODDS
    return np.logaddexp(typo_against_true, swap - swap_penalty)


def _passes_threshold(posterior: Posterior, has_typos: bool, in_tail: np.ndarray, past_fence: np.ndarray) -> np.ndarray:
    """Mark the labels that are wrong unless other rows support them."""
    if has_typos:
        is_swapped = (posterior.swap_log_odds > SWAP_LOG_ODDS) & ~in_tail
        wrong = (posterior.typo_log_odds > WRONG_LOG_ODDS) | is_swapped
    else:
        is_impossible = past_fence & (np.abs(posterior.residuals) > IMPOSSIBLE_RESIDUAL)
        is_arbitrary = is_impossible & (posterior.arbitrary_log_odds > 0)
        wrong = (posterior.factor_log_odds > LONE_WRONG_LOG_ODDS) | is_arbitrary
    return wrong & ~posterior.repeated


def _bound(
    y: np.ndarray, expected: np.ndarray, mixture: TypoMixture, shrinkage: np.ndarray, to_winsorise: np.ndarray
) -> np.ndarray:
    """Move each label the share `shrinkage` of the way to its expectation, on the mixture's scale.

    The labels in the mask `to_winsorise` are then winsorised, though never further than to their expectation.
    """
    z = mixture.warp(y)
    shrunk = mixture.warp.unrounded(z + shrinkage * (mixture.warp(expected) - z))
    trim = min(1 - BOUND_LEVEL + sum(mixture.shares), 1 - FENCE_LEVEL)
    ordinary = mixture.labels[~_is_outlier(mixture.labels)]
    low, high = np.quantile(ordinary, [trim, 1 - trim])
    winsorised = shrunk.clip(np.minimum(low, expected), np.maximum(high, expected))
    return np.where(to_winsorise, winsorised, shrunk)


def join_scores(typo_scores: np.ndarray, wrong: np.ndarray, pattern_scores: np.ndarray) -> np.ndarray:
    """Add the odds of a typo to those of a pattern that trusted rows show. All scores are log-odds.

    A typo that is not `wrong` is marked down first, so that it ranks below the rows that the trusted ones point to.
    """
    marked_down = np.minimum(typo_scores - WRONG_LOG_ODDS, DOUBTFUL_LOG_ODDS)
    return np.logaddexp(np.where(wrong, typo_scores, marked_down), pattern_scores)
