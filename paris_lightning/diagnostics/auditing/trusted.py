"""Comparing the audited rows with trusted ones, and cross-validating three remedies for a fault in their labels.

The remedies are to correct a batch, to delete the top-ranked rows, and to correct a drift. `remedies.py` chooses one.
"""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.scaling import markers
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing.deletion import SEARCH_SHARE, RidgeHeads
from paris_lightning.diagnostics.auditing.judges import HuberStopping, Judge
from paris_lightning.diagnostics.auditing.patterns import BatchModel, DriftModel, RankTransform, Residuals
from paris_lightning.tables.splits import stratified_parts
from paris_lightning.uncertainty.noise import Noise

MIN_TRUSTED_ROWS = 30
GROSS_RESIDUAL = 4.0
"""A label this many standard deviations from its prediction is left to the search for typos."""
DROP_SHARES = np.array([0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.15, 0.2, SEARCH_SHARE])
"""The shares of the top-ranked rows whose deletion is tried."""
FOLDS = 3
"""The remedies are cross-validated on so many parts of the trusted rows."""
HUBER_DELTA = 1.5
NOISE_POWER = 0.7
"""The modelled noise of the trusted rows is raised to this power, which shrinks it towards a constant."""
NORMAL_INTERQUARTILE_RANGE = 1.349
NORMAL_INTERDECILE_RANGE = 2.563


@dataclass(frozen=True)
class Trials:
    """What cross-validating the remedies showed. Each gain is the fall in one held-out trusted row's loss."""

    folds: np.ndarray
    """The fold that held out each trusted row."""
    batch_gains: np.ndarray
    drift_gains: np.ndarray
    deletion_gains: np.ndarray
    """From deleting `deletion_count` rows, which is the count that gains most."""
    deletion_count: int
    ranking: np.ndarray
    """For each audited row, the mean of the folds' scores for deleting it."""
    fold_log_odds: list[np.ndarray]
    """For each fold, the log-odds that each audited row is in the batch."""
    trusted_log_odds: np.ndarray
    """The same for the trusted rows, each by the fold that held it out."""


class TrustedAnalysis:
    """Trains a `Judge` on the labels as they are, and tries each remedy on its errors for the trusted rows.

    Labels, predictions and residuals are standardised in here. Nothing changes after construction.

    Attributes:
        audited: the judge's out-of-fold residuals on the audited rows.
        reference: its residuals on the trusted rows.
        aligned: the same, once a shift of all labels is taken out: a common offset, and a common factor.
        usable: marks the audited rows whose residual is not gross.
        noise_scale: each trusted row's noise, up to a common factor.
        has_mass: whether most of the labels have one value, which a drift would have spread.
    """

    def __init__(self, rows: Rows, trusted: Rows, context: Context) -> None:
        self.context = context
        self.x = rows.x
        self.trusted = trusted
        self.ranks = RankTransform.fit(rows.x)
        self.location, self.scale = _robust_location_and_scale(rows.y)
        _, counts = np.unique(rows.y, return_counts=True)
        self.has_mass = counts.max() > len(rows) / 2
        targets = self.standardise(rows.y)
        self.trusted_targets = self.standardise(trusted.y)

        context.monitor.status("auditing: learning the labels as they are")
        judge = Judge.fit(rows, targets, context, HuberStopping(delta=HUBER_DELTA))
        # On a skewed target a Huber fit lies below the mean. Left so, that would hide a batch and look like a drift.
        expected = judge.predict(trusted.x)
        offset = _mean_less_huber_location(self.trusted_targets - expected)
        self.audited = self.residuals_of(rows, judge.out_of_fold + offset)
        self.reference = self.residuals_of(trusted, expected + offset)
        self.aligned = self._align_trusted_rows(rows.y)
        sizes = np.abs(self.audited.residuals)
        self.usable = sizes < max(GROSS_RESIDUAL, np.quantile(sizes, 0.5))
        self.heads = RidgeHeads(judge, rows.x, targets, self.usable, trusted.x)
        self.noise_scale = _noise_scale(self.audited[self.usable], self.reference)

        context.monitor.status("auditing: deleting rows, watched by the trusted ones")
        self.trials = self._cross_validate()

    def standardise(self, y: np.ndarray) -> np.ndarray:
        return (y - self.location) / self.scale

    def residuals_of(self, rows: Rows, predictions: np.ndarray) -> Residuals:
        """Compare the labels of `rows` with their standardised `predictions`."""
        return Residuals(self.ranks(rows.x), predictions, self.standardise(rows.y) - predictions)

    def gains(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """How much each trusted row's Huber loss falls when its prediction changes.

        Args:
            before: predictions of the trusted rows, or of the first ones, with shape (rows,).
            after: the new predictions, with shape (rows,) or (candidates, rows). The result has this shape.
        """
        truth = self.trusted_targets[: len(before)]
        scale = self.noise_scale[: len(before)]
        old = np.abs(before - truth) / scale
        new = np.abs(after - truth) / scale
        delta = 2 * np.quantile(old, 0.9) + 1e-9

        def huber(errors: np.ndarray) -> np.ndarray:
            clipped = errors.clip(max=delta)
            return clipped * (2 * errors - clipped)

        return huber(old) - huber(new)

    def deletion_gains(self, scores: list[np.ndarray], counts: list[np.ndarray], folds: np.ndarray) -> np.ndarray:
        """The gains (counts, trusted rows) from deleting each count of top-scoring rows.

        `scores` and `counts` have an entry for each fold, which is tested on the trusted rows that it held out.
        """
        by_fold = [self.heads.predict_without(scores[fold], np.append(0, counts[fold])) for fold in range(FOLDS)]
        predictions = np.choose(folds, by_fold)
        return self.gains(before=predictions[0], after=predictions[1:])

    def _align_trusted_rows(self, y: np.ndarray) -> list[Residuals]:
        """The trusted rows' residuals if their labels were moved, or scaled, to the level of the audited ones `y`."""
        reference = self.reference
        offset = np.median(self.audited.residuals) - np.median(reference.residuals)
        aligned = [replace(reference, residuals=reference.residuals + offset)]
        ratios = self._positive_ratios(y, self.audited)
        trusted_ratios = self._positive_ratios(self.trusted.y, reference)
        if len(ratios) and len(trusted_ratios):
            scaled = self.trusted.y * np.median(ratios) / np.median(trusted_ratios)
            aligned.append(replace(reference, residuals=self.standardise(scaled) - reference.predictions))
        return aligned

    def _positive_ratios(self, y: np.ndarray, rows: Residuals) -> np.ndarray:
        """Each label over its prediction, where both are positive."""
        expected = self.location + self.scale * rows.predictions
        positive = (y > 0) & (expected > 0)
        return y[positive] / expected[positive]

    def _cross_validate(self) -> Trials:
        """Fit each remedy with some of the trusted rows, and measure what it gains on the others."""
        folds = stratified_parts(self.trusted.y, FOLDS)
        usable = self.audited[self.usable]
        reference = self.reference
        rankings = []
        fold_log_odds = []
        batch_bias = np.zeros(len(folds))
        drift_bias = np.zeros(len(folds))
        trusted_log_odds = np.zeros(len(folds))
        for fold in range(FOLDS):
            fitting = folds != fold
            held = folds == fold
            ranking = self.heads.rank_rows(fitting, self.trusted_targets)
            rankings.append(ranking)
            batch = BatchModel.fit(usable, reference[fitting], ranking[self.usable])
            fold_log_odds.append(batch.log_odds(self.audited))
            batch_bias[held] = batch.bias(reference[held])
            trusted_log_odds[held] = batch.log_odds(reference[held])
            drift = DriftModel.fit(reference[fitting], self.noise_scale[fitting])
            drift_bias[held] = drift.bias(reference[held])
        counts = (DROP_SHARES * len(self.usable)).astype(int)
        deletion_gains = self.deletion_gains(rankings, [counts] * FOLDS, folds)
        best = int(deletion_gains.mean(1).argmax())
        return Trials(
            folds=folds,
            batch_gains=self.gains(reference.predictions, reference.predictions - batch_bias),
            drift_gains=self.gains(reference.predictions, reference.predictions - drift_bias),
            deletion_gains=deletion_gains[best],
            deletion_count=counts[best],
            ranking=np.mean(rankings, axis=0),
            fold_log_odds=fold_log_odds,
            trusted_log_odds=trusted_log_odds,
        )


def _noise_scale(audited: Residuals, trusted: Residuals) -> np.ndarray:
    """The trusted rows' relative noise, learned from the `audited` ones as a function of the prediction alone."""
    sizes = np.abs(audited.residuals)
    noise = Noise.fit(audited.inputs[:, :0], audited.predictions, sizes / (sizes.mean() or 1))[0]
    return noise(trusted.inputs[:, :0], trusted.predictions) ** NOISE_POWER


def _robust_location_and_scale(y: np.ndarray) -> tuple[float, float]:
    """The median, and the winsorised standard deviation, held to between 1 and 1.5 times a quantile-based one.

    Sentinel values are left out.
    """
    y = y[~np.isin(y, markers(y))]
    low, d1, q1, median, q3, d9, high = np.quantile(y, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    scale = max((q3 - q1) / NORMAL_INTERQUARTILE_RANGE, (d9 - d1) / NORMAL_INTERDECILE_RANGE)
    if scale == 0:
        scale = np.abs(y - median).mean() or 1.0
    winsorised_sd = y.clip(low, high).std()
    return median, np.clip(winsorised_sd, scale, 1.5 * scale)


def _mean_less_huber_location(residuals: np.ndarray) -> float:
    """How far the residuals' mean lies above their Huber location. It shows their skew, and not their common bias."""
    location = float(np.median(residuals))
    for _ in range(20):
        location += (residuals - location).clip(-HUBER_DELTA, HUBER_DELTA).mean()
    limit = 2 * GROSS_RESIDUAL
    return float((residuals - location).clip(-limit, limit).mean())
