"""The audit's last step: from evidence to verdicts. Deleting needs evidence; in doubt, the true tail wins."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paris_lightning.auditing.neighbours import in_time
from paris_lightning.auditing.slips import DECIMAL, Reading, Slips
from paris_lightning.models.scaling import Scale, is_nines

VERDICTS = ("wrong", "doubtful", "rare", "ok", "unjudged")
SURE, SURE_ALONE, SURE_OF_A_SWAP, DOUBT = 2.0, 3.0, 4.0, -1.0
"""Log-odds: of a slip where the table shows others; where it shows none; of another row's label; and for a doubt."""
FAR, ABSURD = 6.0, 30.0
"""Errors, in a row's own spread: past the first no label is borne out, and past the second no tail explains it."""
FENCE, FENCE_LEVEL = 6.0, 0.98
"""A label so many times as far from the median as this quantile of them would steer a squared error by itself."""
BOUND_LEVEL = 0.995
"""A doubtful label pulls no further than this quantile of the others."""
MANY_SURPRISES = 0.015
"""A table with this share of them has labels in the wrong rows, or inputs that say too little to be led by them."""


@dataclass(frozen=True)
class Verdicts:
    score: np.ndarray
    wrong: np.ndarray
    doubtful: np.ndarray
    vouched: np.ndarray
    """Suspects that are kept because similar rows have such labels too."""
    stand_in: np.ndarray
    by_factor: np.ndarray
    """Whether the reading's factor fits."""
    bounded: np.ndarray
    """The labels, with the pull of the doubtful ones bounded."""


def _fence(labels: np.ndarray) -> float:
    return FENCE * float(np.quantile(np.abs(labels - np.median(labels)), FENCE_LEVEL)) or np.inf


def stand_ins(y: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A run of nines far from all others, or a repeated negative value. A repeated high one may be a real limit."""
    typos = np.abs(among - np.median(among)) > _fence(among)  # they would make any value seem near
    scale = Scale.fit(among[~typos | is_nines(among) | (among < 0)])
    high = [value for value in scale.markers if value > 0 and not is_nines(np.array([value]))[0]]
    against_sign = is_nines(y) & (y < 0) & (np.mean((among < 0) & ~is_nines(among)) < 1 - FENCE_LEVEL)
    return against_sign | (scale.stand_ins(y) & ~np.isin(y, high))


def decide(
    y: np.ndarray,
    expected: np.ndarray,
    reading: Reading,
    slips: Slips,
    in_tail: np.ndarray,
    vouch: Callable[[np.ndarray], np.ndarray],
    dates: np.ndarray | None = None,
) -> Verdicts:
    """`vouch` takes the positions of suspects, and says for each whether its neighbours have such labels too."""
    factor, anything, surprise = reading.odds.T
    slip = np.logaddexp(factor, anything)
    score = np.logaddexp(slip + np.logaddexp(0, surprise), surprise - (0 if slips.shown else SURE))
    middle, errors = np.median(slips.labels), np.abs(reading.errors)
    fence = _fence(slips.labels)
    outside = np.abs(y - middle) > np.maximum(fence, 2 * np.abs(expected - middle))
    if slips.shown:
        wrong = (slip > SURE) | ((surprise > SURE_OF_A_SWAP) & ~in_tail)
    else:
        wrong = (factor > SURE_ALONE) | (outside & (errors > ABSURD) & (anything > 0))
    wrong &= ~reading.shared
    doubtful = (score > DOUBT) | outside | ((errors > FAR) & (np.abs(y - expected) > slips.deviation))

    stand_in = stand_ins(y, slips.labels)
    vouched, suspects = np.zeros(len(y), bool), np.flatnonzero((wrong | doubtful) & ~stand_in)
    vouched[suspects] = vouch(suspects)
    if dates is not None:  # a holiday, or a new level, moves labels by a factor too, though not tenfold upwards
        in_run, with_day = in_time(dates, np.sign(y - expected) * (wrong | doubtful))
        natural = (
            ~stand_in & ~outside & ((factor < DOUBT) | ((reading.factors > 0) & (reading.factors < min(DECIMAL[:3]))))
        )
        vouched |= in_run & natural
        doubtful, wrong = doubtful | wrong, wrong & ~(with_day & natural)
    score = np.where(stand_in, np.maximum(score, 10), np.where(vouched, np.minimum(score, 0), score))
    doubtful, wrong = doubtful | wrong, (wrong & ~vouched) | stand_in
    doubtful &= ~wrong

    held = doubtful & ~vouched & ~reading.shared
    likely = held & (slips.shown | ~in_tail | (slips.surprises > MANY_SURPRISES))
    z, chances = slips.warp(y), likely / (1 + np.exp(-score.clip(-30, 30)))
    drawn = slips.warp.unrounded(z + chances * (slips.warp(expected) - z))
    beyond = min(1 - BOUND_LEVEL + sum(slips.shares), 1 - FENCE_LEVEL)
    low, high = np.quantile(slips.labels[np.abs(slips.labels - middle) <= fence], [beyond, 1 - beyond])
    limits = np.where(outside | likely, [np.minimum(low, expected), np.maximum(high, expected)], [[-np.inf], [np.inf]])
    by_factor = (factor > np.maximum(anything, DOUBT)) & ~stand_in
    return Verdicts(score, wrong, doubtful, vouched, stand_in, by_factor, np.where(held, drawn.clip(*limits), y))


def joined_scores(of_slips: np.ndarray, wrong: np.ndarray, of_a_pattern: np.ndarray) -> np.ndarray:
    """Where trusted rows have spoken, a mere doubt ranks below what they say."""
    return np.logaddexp(np.where(wrong, of_slips, np.minimum(of_slips - SURE, DOUBT)), of_a_pattern)
