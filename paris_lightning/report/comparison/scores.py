"""Scores of the pooled test rows, with confidence intervals from a cluster bootstrap.

The bootstrap draws whole units, which `Study.resampled` names: events, groups or single rows.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from paris_lightning.basics.tails import PERCENTS, TAIL, in_tail
from paris_lightning.report.comparison.study import Folds, Study, Variant

BOOTSTRAP_DRAWS = 2000
MAX_UNITS = 2000
"""More rows or groups than this are dealt into as many random bundles, which bounds time and memory."""
MIN_UNITS = 5
"""A difference is called clear only if its score rests on at least this many units."""
MEAN = "mean RMSE"
SERA = "SERA"


def tail_name(percent: int) -> str:
    """Name the conditional RMSE, which is the RMSE of the `percent`% of rows with the most extreme true values."""
    return f"cRMSE {percent}%"


@dataclass(frozen=True)
class Estimate:
    """A score or a difference of scores, with its uncertainty."""

    value: float
    """The mean over seeds."""
    low: float = np.nan
    high: float = np.nan
    """The ends of the 95% interval. They are NaN if the score rests on one unit."""
    spread: float = np.nan
    """The standard deviation over seeds. It is NaN for one seed."""
    clear: bool = False
    """Whether this is a difference whose interval excludes 0, and which rests on enough units."""


def row_weights(predictions: pd.DataFrame) -> np.ndarray:
    """The weight of each line of predictions.csv, scaled to a mean of 1."""
    if "weight" not in predictions:
        return np.ones(len(predictions))
    weights = predictions["weight"].fillna(1).to_numpy(float)
    return weights / weights.mean()


class Resampler:
    """A cluster bootstrap of the test rows of some folds.

    Each draw picks as many units as there are, with replacement. If it picks row i's unit c_i times, and e_i is the
    row's error, then:

        RMSE of a set S of rows = sqrt(Σ_S c_i e_i² / Σ_S c_i)
        mean RMSE = Σ_f w_f RMSE(fold f) / Σ_f w_f,  with w_f the mean of c_i in fold f
        SERA = Σ c_i relevance_i e_i²

    If the rows have weights, each c_i is multiplied by its row's.

    Every variant gets the same draws, so differences are paired. Each tail is fixed once, on all the rows, and a draw
    changes only how often each row counts.
    """

    def __init__(self, study: Study, folds: Folds) -> None:
        self.rows = study.rows(folds)
        random = np.random.default_rng(0)
        self.truth = self.rows["y_true"].to_numpy(float)
        self.tails = {tail_name(percent): in_tail(self.truth, percent, study.side) for percent in PERCENTS}
        self.relevance = self.rows["relevance"].to_numpy(float) if "relevance" in study.columns else None
        self.weights = row_weights(self.rows)
        self.unit = self.rows.groupby(study.resampled, dropna=False).ngroup().to_numpy()
        if self.unit.max() >= MAX_UNITS:
            bundle_of_unit = random.permutation(self.unit.max() + 1) % MAX_UNITS
            self.unit = bundle_of_unit[self.unit]
        self.units = int(self.unit.max()) + 1
        draws = random.multinomial(self.units, np.full(self.units, 1 / self.units), BOOTSTRAP_DRAWS)
        self.counts = np.vstack([np.ones(self.units), draws])  # shape (1 + draws, units); line 0 is the real data

        self.folds = [self.rows["fold"].to_numpy() == fold for fold in folds]
        self.subsets = [*self.folds, *self.tails.values()]
        self.sizes = self.totals(self.subsets)

    def totals(self, values: list[np.ndarray]) -> np.ndarray:
        """Sum each array of row values over each draw. The result has shape (1 + draws, len(values))."""
        by_unit = [np.bincount(self.unit, self.weights * value, self.units) for value in values]
        return self.counts @ np.column_stack(by_unit)

    def scores(self, forecasts: np.ndarray) -> dict[str, np.ndarray]:
        """Take forecasts of shape (seeds, rows), and return each score with shape (seeds, 1 + draws)."""
        by_seed = [self._scores((forecast - self.truth) ** 2) for forecast in forecasts]
        return {name: np.array([scores[name] for scores in by_seed]) for name in by_seed[0]}

    def _scores(self, squares: np.ndarray) -> dict[str, np.ndarray]:
        """Take one seed's squared errors, and return each score with shape (1 + draws,)."""
        square_sums = self.totals([squares * subset for subset in self.subsets])
        with np.errstate(invalid="ignore"):  # a draw can miss a fold or a tail
            rmse = np.sqrt(square_sums / self.sizes)
        fold_rmse, tail_rmse = np.hsplit(rmse, [len(self.folds)])
        fold_sizes = self.sizes[:, : len(self.folds)]
        weights = fold_sizes / fold_sizes[0]  # a fold drawn twice counts twice in the mean
        scores = {MEAN: np.nansum(fold_rmse * weights, axis=1) / weights.sum(axis=1)}
        scores |= dict(zip(self.tails, tail_rmse.T, strict=True))
        if self.relevance is not None:
            scores[SERA] = self.totals([squares * self.relevance])[:, 0]
        return scores

    def estimate(self, name: str, values: np.ndarray, *, difference: bool = False) -> Estimate:
        """Reduce a score of shape (seeds, 1 + draws) to its mean over seeds and a 95% percentile interval."""
        mean = values.mean(axis=0)
        spread = values[:, 0].std(ddof=1) if len(values) > 1 else np.nan
        scored_units = self.unit[self.tails[name]] if name in self.tails else self.unit
        units = len(np.unique(scored_units))
        if units < 2:
            return Estimate(mean[0], spread=spread)
        low, high = np.nanpercentile(mean[1:], [2.5, 97.5])
        excludes_zero = bool(low > 0 or high < 0)
        return Estimate(mean[0], low, high, spread, clear=difference and excludes_zero and units >= MIN_UNITS)


@lru_cache(maxsize=4)
def _resampler(study: Study, folds: Folds) -> Resampler:
    return Resampler(study, folds)


@lru_cache(maxsize=256)
def score(study: Study, variant: Variant, column: str = "y_pred", without: Folds = ()) -> dict[str, Estimate]:
    """Return every score of a variant, by name, on its folds less those in `without`. It may be empty."""
    folds = variant.folds_without(without)
    if not folds:
        return {}
    resampler = _resampler(study, folds)
    scores = resampler.scores(variant.forecasts(folds, column))
    return {name: resampler.estimate(name, values) for name, values in scores.items()}


def common_folds(study: Study, variant: Variant, without: Folds = ()) -> Folds:
    """Return the folds that both the variant and the baseline have, less those in `without`."""
    if study.baseline is None:
        return ()
    return tuple(fold for fold in variant.folds_without(without) if fold in study.baseline.folds)


@lru_cache(maxsize=256)
def difference(study: Study, variant: Variant, column: str = "y_pred", without: Folds = ()) -> dict[str, Estimate]:
    """Return the variant's scores minus the baseline's, on their common folds. It is empty if they have none."""
    folds = common_folds(study, variant, without)
    is_the_baseline = variant is study.baseline and column == "y_pred"
    if study.baseline is None or not folds or is_the_baseline:
        return {}
    resampler = _resampler(study, folds)
    scores = resampler.scores(variant.forecasts(folds, column))
    baseline = resampler.scores(study.baseline.forecasts(folds))
    if variant.seeds != study.baseline.seeds:  # seeds cannot be paired, so only their means are compared
        scores = {name: values.mean(axis=0, keepdims=True) for name, values in scores.items()}
        baseline = {name: values.mean(axis=0, keepdims=True) for name, values in baseline.items()}
    return {name: resampler.estimate(name, scores[name] - baseline[name], difference=True) for name in scores}


def rmse(forecasts: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> float:
    """Take forecasts of shape (seeds, rows), and return the mean of the seeds' RMSEs."""
    return float(np.sqrt(np.average((forecasts - truth) ** 2, axis=1, weights=weights)).mean())


def headline(study: Study) -> list[str]:
    """Name the three scores to show where there is no room for all."""
    last = SERA if "relevance" in study.columns else tail_name(1)
    return [MEAN, tail_name(TAIL), last]
