"""Using trusted rows to find a systematic fault in the other labels, and to decide which rows to drop."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.scaling import markers
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing.deletion import SEARCH_SHARE, RidgeHeads
from paris_lightning.diagnostics.auditing.judges import HuberStopping, Judge
from paris_lightning.diagnostics.auditing.patterns import (
    MAX_TRUSTED_ROWS,
    BatchModel,
    DriftModel,
    RankTransform,
    Residuals,
)
from paris_lightning.tables.splits import stratified_parts
from paris_lightning.uncertainty.noise import Noise

MIN_TRUSTED_ROWS = 30
MAX_P_VALUE = 0.01
"""Rows are dropped only if a binomial test at this level finds their like rarer among the trusted rows."""
PEAK_RATIO = 2.5
"""A batch shows itself if the rows that it flags are so many times rarer among held-out trusted rows."""
MAX_SHIFT_CHANGE = 1.5
"""A refit whose shift is further from the first has found something else, such as the next value of a count."""
MAX_SHIFTS = 3.5
"""A residual of more than this many times a batch's shift is not explained by it, and may well be the true tail."""
MIN_RESIDUAL_SHARE = 1 / 3
"""A top-ranked row is spared if its residual is under this share of their mean one, weighted by size."""
GROSS_RESIDUAL = 4.0
"""A label this many standard deviations from its prediction is left to the search for slips."""
DROP_SHARES = np.array([0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.15, 0.2, SEARCH_SHARE])
"""The shares of the top-ranked rows whose deletion is tried."""
FOLDS = 3
"""The remedies are cross-validated on so many parts of the trusted rows."""
HUBER_DELTA = 1.5
SMALL_BATCH_SHARE = 0.28
"""A batch of less than this share of the rows is preferred to a drift that fits as well."""
SMALL_BATCH_GAIN_SHARE = 0.25
"""Such a batch needs only this share of the drift's gain."""
DELETION_GAIN_RATIO = 1.15
"""Deleting rows is preferred to correcting a drift if it gains so many times as much."""
MAX_GAIN_RATIO_WITH_DRIFT = 1.3
"""A batch explains the fault only if adding a drift to it would raise its gain by less than this factor."""
MIN_EXCESS_VARIANCE_SHARE = 0.6
"""Labels with no bias still have a fault if more than this share of their variance is absent from the trusted ones."""
UNCONFIRMED_PENALTY = 3
"""The log-odds of a fault that the trusted rows do not confirm are lowered by this much."""
BATCH_THRESHOLDS = (0.0, 1.0, 2.5, -1.0)
"""The candidates for the log-odds above which a row of the batch is dropped. The first is the default."""
MIN_T, MIN_T_OF_BEST = 1.5, 2.5
"""The t statistic that a gain on trusted rows needs: for a single candidate, and for the best of many."""


@dataclass(frozen=True)
class Finding:
    """The systematic fault that the trusted rows show. Every array has one value for each audited row."""

    case: str
    """One of batch, drift, rows (deleting rows helps, and neither model says why) and none."""
    log_odds: np.ndarray
    """The log-odds that the label has this fault."""
    dropped: np.ndarray
    errors: np.ndarray
    """How much too high each label is expected to be, in the target's unit."""
    batch: BatchModel | None = None
    """The batch model, if it gave the log-odds."""
    expected: np.ndarray | None = None
    """After a drift, what the labels should be."""
    shifts: np.ndarray | float = 0.0
    """The whole error for the rows that more likely have it than not, and 0 for the others."""

    @property
    def suspected(self) -> np.ndarray:
        return (self.log_odds > -1) & (self.case != "none")


@dataclass(frozen=True)
class _Trials:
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
    """Compares the audited rows with the trusted ones. Constructing it trains a `Judge` on the labels as they are.

    Labels, predictions and residuals are standardised in here, and a `Finding` is in the target's unit.
    """

    def __init__(self, rows: Rows, trusted: Rows, context: Context) -> None:
        self.context = context
        self.x = rows.x
        self.trusted = trusted
        self.ranks = RankTransform.fit(rows.x)
        self.location, self.scale = _robust_location_and_scale(rows.y)
        self.has_mass = np.unique(rows.y, return_counts=True)[1].max() > len(rows) / 2  # a drift would have spread it
        self.threshold = np.inf  # rows of the batch with higher log-odds are dropped; infinite until one is confirmed
        targets = self.standardised(rows.y)
        self.trusted_targets = self.standardised(trusted.y)

        context.monitor.status("auditing: learning the labels as they are")
        judge = Judge.fit(rows, targets, context, HuberStopping(delta=HUBER_DELTA))
        # On a skewed target a Huber fit lies below the mean. Left so, that would hide a batch and look like a drift.
        expected = judge.predict(trusted.x)
        offset = _mean_less_huber_location(self.trusted_targets - expected)
        self.audited = self._residuals(rows, judge.out_of_fold + offset)
        self.reference = self._residuals(trusted, expected + offset)
        sizes = np.abs(self.audited.residuals)
        self.usable = sizes < max(GROSS_RESIDUAL, np.quantile(sizes, 0.5))
        self.heads = RidgeHeads(judge, rows.x, targets, self.usable, trusted.x)

        # The trusted rows' noise is modelled from the prediction alone, so the inputs have no columns.
        sizes = sizes[self.usable]
        predictions = self.audited.predictions[self.usable]
        noise = Noise.fit(rows.x[self.usable, :0], predictions, sizes / (sizes.mean() or 1))[0]
        self.noise_scale = noise(trusted.x[:, :0], self.reference.predictions) ** 0.7

    def standardised(self, y: np.ndarray) -> np.ndarray:
        return (y - self.location) / self.scale

    def _residuals(self, rows: Rows, predictions: np.ndarray) -> Residuals:
        return Residuals(self.ranks(rows.x), predictions, self.standardised(rows.y) - predictions)

    def finding(self) -> Finding:
        """Cross-validate three remedies on the trusted rows, and return the finding of the one that helps.

        The remedies are to correct a batch, to delete the top-ranked rows, and to correct a drift, tried in that order.
        The first and the last model the fault from the inputs, so with more of those than they read, deletion leads.
        """
        self.context.monitor.status("auditing: deleting rows, watched by the trusted ones")
        trials = self._cross_validate()
        self.ranking = trials.ranking
        deletion_helps = _significant(trials.deletion_gains, MIN_T_OF_BEST)
        if self.ranks.is_partial:
            both_help = _significant(trials.deletion_gains, MIN_T) and _significant(trials.drift_gains, MIN_T)
            if (deletion_helps or both_help) and (by_rows := self._deletion_finding(trials.deletion_count)):
                return by_rows
            return self._ranked(self._drift_finding())

        batch = BatchModel.fit(self.audited[self.usable], self.reference, self.ranking[self.usable])
        # On a skewed target the gains are too noisy to show a batch, but its second peak is plain to count.
        flagged = np.mean(trials.fold_log_odds, axis=0) > 0
        has_peak = _rarer_among_trusted(flagged, trials.trusted_log_odds > 0, PEAK_RATIO)
        drift_is_plainly_better = _significant(trials.drift_gains - trials.batch_gains, MIN_T_OF_BEST)
        batch_wins = (has_peak or not drift_is_plainly_better) and self._batch_beats_drift(batch, trials)
        deletion_wins = (
            deletion_helps and trials.deletion_gains.mean() > DELETION_GAIN_RATIO * trials.drift_gains.mean()
        )
        by_rows = self._deletion_finding(trials.deletion_count) if deletion_wins else None
        drift = None if batch_wins or deletion_wins else self._drift_finding()

        if batch_wins or (has_peak and (drift is None or drift.case == "none")):
            # Correcting a batch also helps against a drift, so without the peak that gain is no reason to drop rows.
            supported = deletion_helps or (has_peak and (self.has_mass or _significant(trials.batch_gains, MIN_T)))
            self.threshold = self._batch_threshold(batch, trials.fold_log_odds, trials.folds, supported)
            self.first_batch = batch
            finding = self._batch_finding(batch, self.audited)
            if finding.case == "batch":
                return finding
            return by_rows or replace(finding, log_odds=finding.log_odds + 3 * self.ranking)
        if by_rows:
            return by_rows
        drift = drift or self._drift_finding()
        seems_drift = not self.has_mass and _significant(trials.drift_gains - trials.batch_gains, 1.0)
        return drift if drift.case == "drift" or seems_drift else self._ranked(drift, batch)

    def _cross_validate(self) -> _Trials:
        """Fit each remedy with some of the trusted rows, and measure what it gains on the others."""
        folds = stratified_parts(self.trusted.y, FOLDS)
        usable = self.audited[self.usable]
        reference = self.reference
        rankings = []
        fold_log_odds = []
        batch_bias, drift_bias, trusted_log_odds = np.zeros((3, len(folds)))
        for fold in range(FOLDS):
            fitting = folds != fold
            held = folds == fold
            rankings.append(self.heads.ranking(fitting, self.trusted_targets))
            batch = BatchModel.fit(usable, reference[fitting], rankings[-1][self.usable])
            fold_log_odds.append(batch.log_odds(self.audited))
            batch_bias[held] = batch.bias(reference[held])
            trusted_log_odds[held] = batch.log_odds(reference[held])
            drift_bias[held] = DriftModel.fit(reference[fitting], self.noise_scale[fitting]).bias(reference[held])
        batch_gains, drift_gains = self._gains(reference.predictions - [batch_bias, drift_bias], reference.predictions)
        counts = (DROP_SHARES * len(self.usable)).astype(int)
        deletion_gains = self._deletion_gains(rankings, [counts] * FOLDS, folds)
        best = int(deletion_gains.mean(1).argmax())
        return _Trials(
            folds=folds,
            batch_gains=batch_gains,
            drift_gains=drift_gains,
            deletion_gains=deletion_gains[best],
            deletion_count=counts[best],
            ranking=np.mean(rankings, axis=0),
            fold_log_odds=fold_log_odds,
            trusted_log_odds=trusted_log_odds,
        )

    def _batch_beats_drift(self, batch: BatchModel, trials: _Trials) -> bool:
        """Whether correcting the batch gains enough beside correcting a drift, and leaves no drift behind."""
        is_small = np.mean(batch.bias(self.audited[self.usable]) / batch.shift) < SMALL_BATCH_SHARE
        needed_gain = (SMALL_BATCH_GAIN_SHARE if is_small else 1.0) * max(trials.drift_gains.mean(), 0)
        return trials.batch_gains.mean() > needed_gain and self._leaves_no_drift(batch)

    def _ranked(self, finding: Finding, batch: BatchModel | None = None) -> Finding:
        """Where no model of the fault can be trusted, the same log-odds go to the rows in the order of deletion.

        A `batch` that was not confirmed still has an equal say, and the residuals break ties.
        """
        suspicion = self.ranking + 1e-3 * np.tanh(np.abs(self.audited.residuals))
        if batch is not None:
            suspicion += 1 / (1 + np.exp(-batch.log_odds(self.audited).clip(-30, 30)))
        return replace(finding, log_odds=np.sort(finding.log_odds)[np.argsort(np.argsort(suspicion))])

    def _batch_threshold(
        self, batch: BatchModel, fold_log_odds: list[np.ndarray], folds: np.ndarray, supported: bool
    ) -> float:
        """Choose the log-odds above which rows are dropped. It is infinite if dropping them is not shown to help.

        `supported` says that other evidence is significant already, so that any positive gain is enough.
        """
        counts = [np.array([(odds > threshold).sum() for threshold in BATCH_THRESHOLDS]) for odds in fold_log_odds]
        gains = self._deletion_gains(fold_log_odds, counts, folds)
        best = int(gains.mean(1).argmax())
        chosen = best if _significant(gains[best] - gains[0], MIN_T) else 0
        threshold = BATCH_THRESHOLDS[chosen]
        helps = gains[chosen].mean() > 0 and (supported or _significant(gains[chosen], MIN_T))
        flagged = batch.log_odds(self.audited) > threshold
        flagged_trusted = batch.log_odds(self.reference) > threshold
        return threshold if helps and _rarer_among_trusted(flagged, flagged_trusted) else np.inf

    def _leaves_no_drift(self, batch: BatchModel) -> bool:
        """Whether a drift, fitted to what the batch leaves of the trusted residuals, adds little to its gain."""
        reference = self.reference[:MAX_TRUSTED_ROWS]
        bias = batch.bias(reference)
        drift = DriftModel.fit(replace(reference, residuals=reference.residuals + bias), self.noise_scale)
        corrected = reference.predictions - [bias, bias + drift.leave_one_out]
        gain_alone, gain_with_drift = self._gains(corrected, reference.predictions).mean(1)
        return gain_with_drift < MAX_GAIN_RATIO_WITH_DRIFT * gain_alone

    def _batch_finding(self, batch: BatchModel, rows: Residuals) -> Finding:
        """Score `rows` by the batch model. If the batch is not confirmed, the scores are lowered and only rank."""
        confirmed = np.isfinite(self.threshold)
        log_odds = batch.log_odds(rows)
        log_odds = np.where(rows.residuals / batch.shift > MAX_SHIFTS, np.minimum(log_odds, -1.5), log_odds)
        shift = batch.shift * self.scale if confirmed else 0.0
        return Finding(
            "batch" if confirmed else "none",
            log_odds if confirmed else log_odds - UNCONFIRMED_PENALTY,
            dropped=log_odds > self.threshold,
            errors=shift / (1 + np.exp(-log_odds.clip(-30, 30))),
            batch=batch,
            shifts=shift * (log_odds > 0),
        )

    def _deletion_finding(self, count: int) -> Finding | None:
        """Drop the `count` top-ranked rows, unless residuals as large as theirs are as common among trusted rows."""
        cutoff = max(np.sort(self.ranking)[-max(count, 1)], 1e-3)
        dropped = self.ranking >= cutoff
        distances = np.abs(self.audited.residuals)
        if not distances[dropped].any():
            return None
        # Once the faulty rows are gone, deleting more does no harm. So the count may take in many sound labels.
        dropped &= distances >= MIN_RESIDUAL_SHARE * np.average(distances[dropped], weights=distances[dropped])
        side = np.sign(np.median(self.audited.residuals[dropped]))
        sizes, trusted_sizes = (side * rows.residuals for rows in (self.audited, self.reference))
        # Half of a few rows are too few to count, so the test is also made on nine tenths of them.
        edges = np.quantile(sizes[dropped], [0.5, 0.1])
        if not any(edge > 0 and _rarer_among_trusted(sizes > edge, trusted_sizes > edge) for edge in edges):
            return None
        errors = self.audited.residuals * dropped * self.scale
        return Finding("rows", 3 * np.log((self.ranking + 1e-3) / cutoff), dropped, errors, shifts=errors)

    def refined(self, finding: Finding, rows: Rows, expected: np.ndarray, trusted_expected: np.ndarray) -> Finding:
        """Refit the batch to the predictions of a model that learned the corrected labels.

        Those are `expected` for the audited rows and `trusted_expected` for the trusted ones, in the target's unit.
        The batch model describes biased predictions, so its bias is added back to them.
        """
        batch = finding.batch
        assert batch is not None
        audited = self._residuals(rows, self.standardised(expected) + batch.bias(self.audited))
        reference = self._residuals(self.trusted, self.standardised(trusted_expected) + batch.bias(self.reference))
        refitted = batch.refitted(audited[self.usable], reference)
        is_same_batch = 1 / MAX_SHIFT_CHANGE < refitted.shift / batch.shift < MAX_SHIFT_CHANGE
        return self._batch_finding(refitted, audited) if is_same_batch else finding

    def of_new_rows(self, finding: Finding, rows: Rows, expected: np.ndarray) -> Finding:
        """Score new rows by the batch. `expected` is from a model whose labels the first batch fit corrected."""
        assert finding.batch is not None
        unbiased = self._residuals(rows, self.standardised(expected))
        biased = self._residuals(rows, unbiased.predictions + self.first_batch.bias(unbiased))
        return self._batch_finding(finding.batch, biased)

    def _drift_finding(self) -> Finding:
        """Estimate each label's error under a drift, and test on the trusted rows whether there is one.

        The true label is estimated by the bias-corrected prediction, blended with a model of the trusted rows alone.
        A label's error is its prediction's bias, plus as much of its residual as the trusted rows do not have.
        """
        reference = self.reference
        predictions = self.audited.predictions
        drift = DriftModel.fit(reference, self.noise_scale)
        fitted = slice(len(drift.leave_one_out))
        corrected = reference.predictions[fitted] - drift.leave_one_out
        truth = self.trusted_targets[fitted]

        self.context.monitor.status("auditing: learning the trusted rows alone")
        trusted_model = Judge.fit(self.trusted, self.trusted_targets, self.context, HuberStopping(delta=HUBER_DELTA))
        difference = trusted_model.out_of_fold[fitted] - corrected
        weight = _blend_weight(truth - corrected, difference)
        estimate = (1 - weight) * (predictions - drift.bias(self.audited)) + weight * trusted_model.predict(self.x)

        remaining = truth - corrected - weight * difference
        audited_mae = np.abs(self.audited.residuals[self.usable]).mean()
        excess_variance_share = 1 - (np.abs(remaining).mean() / (audited_mae + 1e-12)) ** 2
        residual_share = np.clip(1.5 * excess_variance_share - 0.4, 0, 1)  # a small excess may be chance
        errors = predictions - estimate + residual_share * self.audited.residuals

        # Both losses must fall: a skewed target's Huber loss also falls if predictions merely move to the median.
        huber_gains = self._gains((truth - remaining)[None], reference.predictions[fitted])[0]
        squared_gains = reference.residuals[fitted] ** 2 - remaining**2
        is_biased = _significant(huber_gains, 2.0) and _significant(squared_gains, 1.0)
        is_noisier = (
            excess_variance_share > MIN_EXCESS_VARIANCE_SHARE
            and _significant(audited_mae - np.abs(remaining), 2 * MIN_T_OF_BEST)
            and squared_gains.mean() > 0
        )
        log_odds = 4 * np.log((np.abs(errors) + 1e-6) / (np.quantile(np.abs(errors), 0.9) + 1e-6)) - 1
        dropped = np.zeros(len(errors), bool)  # dropping rows cannot mend a drift
        if self.has_mass or not (is_biased or is_noisier):
            return Finding("none", log_odds - UNCONFIRMED_PENALTY, dropped, np.zeros(len(errors)))
        return Finding("drift", log_odds, dropped, errors * self.scale, expected=self.location + self.scale * estimate)

    def _gains(self, predictions: np.ndarray, before: np.ndarray) -> np.ndarray:
        """How much each trusted row's Huber loss falls from `before` (rows,) to `predictions` (candidates, rows)."""
        truth = self.trusted_targets[: len(before)]
        scale = self.noise_scale[: len(before)]
        old = np.abs(before - truth) / scale
        new = np.abs(predictions - truth) / scale
        delta = 2 * np.quantile(old, 0.9) + 1e-9

        def huber(errors: np.ndarray) -> np.ndarray:
            return errors.clip(max=delta) * (2 * errors - errors.clip(max=delta))

        return huber(old) - huber(new)

    def _deletion_gains(self, scores: list[np.ndarray], counts: list[np.ndarray], folds: np.ndarray) -> np.ndarray:
        """The gains (counts, trusted rows) from deleting each count of top-scoring rows.

        `scores` and `counts` have an entry for each fold, which is tested on the trusted rows that it held out.
        """
        by_fold = [self.heads.without(scores[fold], np.r_[0, counts[fold]]) for fold in range(FOLDS)]
        predictions = np.choose(folds, by_fold)
        return self._gains(predictions[1:], predictions[0])


def _blend_weight(errors: np.ndarray, change: np.ndarray) -> np.float64:
    """The share of a `change` to some predictions that fits their `errors` best. It is 0 unless that clearly helps."""
    weight = np.clip(change @ errors / (change @ change + 1e-12), 0, 1)
    return weight if _significant(errors**2 - (errors - weight * change) ** 2, 1.0) else np.float64(0)


def _robust_location_and_scale(y: np.ndarray) -> tuple[float, float]:
    """The median, and the winsorised standard deviation, held to between 1 and 1.5 times a quantile-based one.

    Stand-ins for missing values are left out. 1.349 and 2.563 are a normal's interquartile and interdecile
    ranges.
    """
    y = y[~np.isin(y, markers(y))]
    low, d1, q1, median, q3, d9, high = np.quantile(y, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    scale = max((q3 - q1) / 1.349, (d9 - d1) / 2.563) or np.abs(y - median).mean() or 1.0
    return median, np.clip(y.clip(low, high).std(), scale, 1.5 * scale)


def _mean_less_huber_location(residuals: np.ndarray) -> float:
    """It depends only on their skew, and not on any bias that they all share."""
    location = float(np.median(residuals))
    for _ in range(20):
        location += (residuals - location).clip(-HUBER_DELTA, HUBER_DELTA).mean()
    return float((residuals - location).clip(-2 * GROSS_RESIDUAL, 2 * GROSS_RESIDUAL).mean())


def _rarer_among_trusted(flagged: np.ndarray, trusted: np.ndarray, ratio: float = 1.5) -> bool:
    """Whether a rule flags clearly fewer of the trusted rows. A true tail is as common among them as elsewhere."""
    from scipy.special import bdtr

    return trusted.mean() < flagged.mean() / ratio and bdtr(trusted.sum(), len(trusted), flagged.mean()) < MAX_P_VALUE


def _significant(gains: np.ndarray, min_t: float) -> bool:
    """Whether the mean gain exceeds `min_t` standard errors."""
    return bool(gains.mean() > min_t * gains.std() / len(gains) ** 0.5)
