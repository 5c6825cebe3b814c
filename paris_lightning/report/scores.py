"""Scores of pooled test rows, with intervals from resampling whole storms, groups or rows."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from paris_lightning.report.study import Folds, Study, Variant
from paris_lightning.tails import PERCENTS, TAIL, in_tail

DRAWS = 2000
MOST_UNITS = 2000
"""More rows or groups than this are dealt into as many random bundles, which bounds time and memory."""
FEW = 5
"""No difference is called clear in a score that rests on fewer units than this."""
MEAN, SERA = "mean RMSE", "SERA"


def tail_name(percent: int) -> str:
    return f"cRMSE {percent}%"


@dataclass(frozen=True)
class Estimate:
    value: float
    """The mean over seeds."""
    low: float = np.nan
    high: float = np.nan
    """The ends of the 95% interval. NaN if the score rests on one unit."""
    spread: float = np.nan
    """The standard deviation over seeds. NaN for one seed."""
    clear: bool = False
    """For a difference: the interval excludes 0, and the score rests on enough units."""


class Resampler:
    """Draws the units of some folds with replacement. Every variant meets the same draws, so differences are paired.

    A tail is fixed once, on all the rows; a draw changes only how often each row counts.
    """

    def __init__(self, study: Study, folds: Folds) -> None:
        self.rows, random = study.rows(folds), np.random.default_rng(0)
        self.truth = self.rows["y_true"].to_numpy(float)
        self.tails = {tail_name(percent): in_tail(self.truth, percent, study.side) for percent in PERCENTS}
        self.relevance = self.rows["relevance"].to_numpy(float) if "relevance" in study.columns else None
        self.unit = self.rows.groupby(study.resampled, dropna=False).ngroup().to_numpy()
        if self.unit.max() >= MOST_UNITS:
            self.unit = random.permutation(self.unit.max() + 1)[self.unit] % MOST_UNITS
        self.units = int(self.unit.max()) + 1
        draws = random.multinomial(self.units, np.full(self.units, 1 / self.units), DRAWS)
        self.counts = np.vstack([np.ones(self.units), draws])  # the first line is the data as they are

        self.folds = [self.rows["fold"].to_numpy() == fold for fold in folds]
        self.sizes = self.totals([*self.folds, *self.tails.values()])

    def totals(self, values: list[np.ndarray]) -> np.ndarray:
        """(1 + draws) × len(values): each array of row values, summed over each draw."""
        return self.counts @ np.column_stack([np.bincount(self.unit, value, self.units) for value in values])

    def scores(self, forecasts: np.ndarray) -> dict[str, np.ndarray]:
        """Each score as seeds × (1 + draws), from forecasts as seeds × rows."""
        by_seed = [self._scores((forecast - self.truth) ** 2) for forecast in forecasts]
        return {name: np.array([scores[name] for scores in by_seed]) for name in by_seed[0]}

    def _scores(self, squares: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):  # a draw can miss a fold or a tail
            rmse = np.sqrt(self.totals([squares * mask for mask in (*self.folds, *self.tails.values())]) / self.sizes)
        count = len(self.folds)
        weights = self.sizes[:, :count] / self.sizes[0, :count]  # a storm drawn twice counts twice in the mean
        scores = {MEAN: np.nansum(rmse[:, :count] * weights, axis=1) / weights.sum(axis=1)}
        scores |= dict(zip(self.tails, rmse[:, count:].T, strict=True))
        if self.relevance is not None:
            scores[SERA] = self.totals([squares * self.relevance])[:, 0]
        return scores

    def estimate(self, name: str, values: np.ndarray, *, difference: bool = False) -> Estimate:
        mean = values.mean(axis=0)
        spread = values[:, 0].std(ddof=1) if len(values) > 1 else np.nan
        units = len(np.unique(self.unit[self.tails.get(name, slice(None))]))
        if units < 2:
            return Estimate(mean[0], spread=spread)
        low, high = np.nanpercentile(mean[1:], [2.5, 97.5])
        return Estimate(mean[0], low, high, spread, bool(difference and units >= FEW and (low > 0 or high < 0)))


@lru_cache(maxsize=4)
def _resampler(study: Study, folds: Folds) -> Resampler:
    return Resampler(study, folds)


@lru_cache(maxsize=256)
def score(study: Study, variant: Variant, column: str = "y_pred", without: Folds = ()) -> dict[str, Estimate]:
    """Every score of a variant on its folds. Empty if `without` leaves none."""
    folds = tuple(fold for fold in variant.folds if fold not in without)
    if not folds:
        return {}
    resampler = _resampler(study, folds)
    scores = resampler.scores(variant.forecasts(folds, column))
    return {name: resampler.estimate(name, values) for name, values in scores.items()}


def common_folds(study: Study, variant: Variant, without: Folds = ()) -> Folds:
    shared = set(study.baseline.folds if study.baseline else ()) - set(without)
    return tuple(fold for fold in variant.folds if fold in shared)


@lru_cache(maxsize=256)
def difference(study: Study, variant: Variant, column: str = "y_pred", without: Folds = ()) -> dict[str, Estimate]:
    """The variant's scores less the baseline's, on the folds that both have. Empty if there are none."""
    folds = common_folds(study, variant, without)
    if study.baseline is None or not folds or (variant is study.baseline and column == "y_pred"):
        return {}
    resampler = _resampler(study, folds)
    own, base = resampler.scores(variant.forecasts(folds, column)), resampler.scores(study.baseline.forecasts(folds))
    if variant.seeds != study.baseline.seeds:  # seeds cannot be paired, so only their means are compared
        own, base = ({name: side[name].mean(axis=0, keepdims=True) for name in side} for side in (own, base))
    return {name: resampler.estimate(name, own[name] - base[name], difference=True) for name in own}


def rmse(forecasts: np.ndarray, truth: np.ndarray) -> float:
    """The RMSE of each seed's forecasts, averaged."""
    return float(np.sqrt(((forecasts - truth) ** 2).mean(axis=1)).mean())


def headline(study: Study) -> list[str]:
    """The scores to show where there is no room for all."""
    last = SERA if "relevance" in study.columns else tail_name(1)
    return [MEAN, tail_name(TAIL), last]
