"""Choosing the remedy for a systematic fault in the labels: correct a batch, delete ranked rows, or correct a drift.

Each remedy has its cross-validated gains on the trusted rows, and a test of its own that confirms the fault.
`choose_finding` states the rule that picks one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.auditing.judges import HuberStopping, Judge
from paris_lightning.diagnostics.auditing.patterns import MAX_TRUSTED_ROWS, BatchModel, DriftModel, Residuals
from paris_lightning.diagnostics.auditing.trusted import HUBER_DELTA, TrustedAnalysis
from paris_lightning.diagnostics.auditing.verdicts import DOUBTFUL_LOG_ODDS, probability_of

MIN_T = 1.5
"""The t statistic that a gain on the trusted rows needs."""
MIN_T_OF_BEST = 2.5
"""The same for the best of many candidates."""
MIN_T_OF_HINT = 1.0
"""The same for a gain that decides no verdict by itself."""
MIN_T_OF_DRIFT = 2.0
MAX_P_VALUE = 0.01
"""Rows are dropped only if a binomial test at this level finds their like rarer among the trusted rows."""
ALIGNED_RATIO = 1.8
"""Their like must be so many times rarer there once a shift of all labels is taken out."""
UNCONFIRMED_PENALTY = 3
"""The log-odds of a fault that the trusted rows do not confirm are lowered by this much."""
RANKING_WEIGHT = 3
"""The weight, in log-odds, of the ranking by deletion."""

PEAK_RATIO = 2.5
"""A batch shows itself if the rows that it flags are so many times rarer among held-out trusted rows."""
SMALL_BATCH_SHARE = 0.28
"""A batch of less than this share of the rows is preferred to a drift that fits as well."""
SMALL_BATCH_GAIN_SHARE = 0.25
"""Such a batch needs only this share of the drift's gain."""
MAX_GAIN_RATIO_WITH_DRIFT = 1.3
"""A batch explains the fault only if adding a drift to it would raise its gain by less than this factor."""
BATCH_THRESHOLDS = (0.0, 1.0, 2.5, -1.0)
"""The candidates for the log-odds above which a row of the batch is dropped. The first is the default."""
MAX_SHIFT_CHANGE = 1.5
"""A refit whose shift is further from the first has found something else, such as the next value of a count."""
MAX_SHIFTS = 3.5
"""A residual of more than this many times a batch's shift is not explained by it, and may well be the true tail."""
UNEXPLAINED_LOG_ODDS = -1.5
"""The highest log-odds of such a row."""

DELETION_GAIN_RATIO = 1.15
"""Deleting rows is preferred to correcting a drift if it gains so many times as much."""
MIN_RESIDUAL_SHARE = 1 / 3
"""A top-ranked row is spared if its residual is under this share of their mean one, weighted by size."""
MIN_RANKING = 1e-3
"""A row that is ranked lower is never deleted."""

MIN_EXCESS_VARIANCE_SHARE = 0.6
"""Labels with no bias still have a fault if more than this share of their variance is absent from the trusted ones."""


@dataclass(frozen=True)
class Batch:
    """A bad batch, with what it takes to score further rows."""

    model: BatchModel
    first_model: BatchModel
    """The model before any refit. It corrected the labels from which their expectation was learned."""
    threshold: float
    """Rows with higher log-odds are dropped."""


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
    batch: Batch | None = None
    """Set if the case is a batch."""
    expected: np.ndarray | None = None
    """After a drift, what the labels should be."""
    shifts: np.ndarray | float = 0.0
    """The whole error for the rows that more likely have it than not, and 0 for the others."""

    @classmethod
    def unconfirmed(cls, log_odds: np.ndarray) -> "Finding":
        """No fault is shown, so nothing is dropped or corrected. The `log_odds` are lowered, and only rank the rows."""
        count = len(log_odds)
        return cls("none", log_odds - UNCONFIRMED_PENALTY, dropped=np.zeros(count, bool), errors=np.zeros(count))

    @property
    def is_confirmed(self) -> bool:
        return self.case != "none"

    @property
    def suspected(self) -> np.ndarray:
        return (self.log_odds > DOUBTFUL_LOG_ODDS) & self.is_confirmed


def choose_finding(analysis: TrustedAnalysis) -> Finding:
    """Take the most specific remedy that beats a drift on the trusted rows, and that its own test confirms.

    A drift can imitate any smooth fault, so it is the rival that the other two must beat, and it comes last:

    1. Correct the batch, if it leads and is confirmed.
    2. Delete the top-ranked rows, if that beats the drift and is confirmed.
    3. Correct the drift, if the batch does not lead and the drift is confirmed.

    The batch leads if it beats the drift, or if it shows a peak and the drift would not be taken anyway.
    If no remedy is taken, no row is dropped, and the leading model only ranks the rows.
    """
    deletion = DeletionRemedy(analysis)
    drift = DriftRemedy(analysis)
    if analysis.ranks.is_partial:
        return _choose_on_wide_table(analysis, deletion, drift)
    batch = BatchRemedy(analysis)

    batch_leads = batch.beats(drift)
    if not batch_leads and batch.has_peak:
        batch_leads = deletion.beats(drift) or not drift.finding.is_confirmed
    if batch_leads and batch.finding.is_confirmed:
        return batch.finding
    if deletion.beats(drift) and deletion.finding:
        return deletion.finding
    if batch_leads:
        return replace(batch.finding, log_odds=batch.finding.log_odds + RANKING_WEIGHT * analysis.trials.ranking)
    seems_drift = not analysis.has_mass and _is_significant(drift.gains - batch.gains, MIN_T_OF_HINT)
    if drift.finding.is_confirmed or seems_drift:
        return drift.finding
    return _reorder_by_deletion(analysis, drift.finding, batch.model)


def _choose_on_wide_table(analysis: TrustedAnalysis, deletion: "DeletionRemedy", drift: "DriftRemedy") -> Finding:
    """The models read only some of the inputs here. So no batch is fitted, and a drift is no rival of deletion."""
    both_help = _is_significant(deletion.gains, MIN_T) and _is_significant(drift.gains, MIN_T)
    if (deletion.helps or both_help) and deletion.finding:
        return deletion.finding
    return _reorder_by_deletion(analysis, drift.finding)


def _reorder_by_deletion(analysis: TrustedAnalysis, finding: Finding, batch: BatchModel | None = None) -> Finding:
    """Where no model of the fault can be trusted, give the same log-odds to the rows in the order of deletion.

    A `batch` that was not confirmed still has an equal say, and the residuals break ties.
    """
    tie_breaker = 1e-3 * np.tanh(np.abs(analysis.audited.residuals))
    suspicion = analysis.trials.ranking + tie_breaker
    if batch is not None:
        suspicion += probability_of(batch.log_odds(analysis.audited))
    ranks = np.argsort(np.argsort(suspicion))
    return replace(finding, log_odds=np.sort(finding.log_odds)[ranks])


class BatchRemedy:
    """Drop the labels of a bad batch: a region of the inputs in which some of them are off by one common shift."""

    def __init__(self, analysis: TrustedAnalysis) -> None:
        self.analysis = analysis
        self.gains = analysis.trials.batch_gains
        usable = analysis.usable
        self.model = BatchModel.fit(analysis.audited[usable], analysis.reference, analysis.trials.ranking[usable])

    @property
    def has_peak(self) -> bool:
        """Whether the residuals have a second peak that the trusted rows lack.

        On a skewed target the gains are too noisy to show a batch, but this peak is plain to count.
        """
        trials = self.analysis.trials
        flagged = np.mean(trials.fold_log_odds, axis=0) > 0
        return is_rarer_among_trusted(flagged, trials.trusted_log_odds > 0, PEAK_RATIO)

    def beats(self, drift: "DriftRemedy") -> bool:
        """Whether correcting the batch gains enough beside correcting a drift, and leaves no drift behind."""
        if not self.has_peak and _is_significant(drift.gains - self.gains, MIN_T_OF_BEST):
            return False
        usable = self.analysis.audited[self.analysis.usable]
        share_of_rows = np.mean(self.model.bias(usable) / self.model.shift)
        needed_gain = max(drift.gains.mean(), 0)
        if share_of_rows < SMALL_BATCH_SHARE:
            needed_gain *= SMALL_BATCH_GAIN_SHARE
        return self.gains.mean() > needed_gain and self._leaves_no_drift()

    def _leaves_no_drift(self) -> bool:
        """Whether a drift, fitted to what the batch leaves of the trusted residuals, adds little to its gain."""
        analysis = self.analysis
        reference = analysis.reference[:MAX_TRUSTED_ROWS]
        bias = self.model.bias(reference)
        drift = DriftModel.fit(replace(reference, residuals=reference.residuals + bias), analysis.noise_scale)
        before = reference.predictions
        gain_alone = analysis.gains(before, before - bias).mean()
        gain_with_drift = analysis.gains(before, before - (bias + drift.leave_one_out)).mean()
        return gain_with_drift < MAX_GAIN_RATIO_WITH_DRIFT * gain_alone

    @cached_property
    def finding(self) -> Finding:
        """The batch is confirmed if dropping its rows helps the trusted rows, and their like is rarer among those."""
        analysis = self.analysis
        threshold, dropping_gains = self._choose_threshold()
        # Correcting a batch also helps against a drift, so without the peak that gain is no reason to drop rows.
        peak_is_evidence = self.has_peak and (analysis.has_mass or _is_significant(self.gains, MIN_T))
        has_evidence = peak_is_evidence or DeletionRemedy(analysis).helps or _is_significant(dropping_gains, MIN_T)
        helps = dropping_gains.mean() > 0 and _is_significant(self.gains, MIN_T_OF_HINT)
        if helps and has_evidence and _marks_a_fault(analysis, self.model.log_odds, threshold):
            batch = Batch(self.model, first_model=self.model, threshold=threshold)
            return _score_by_batch(analysis, batch, analysis.audited)
        return Finding.unconfirmed(_batch_log_odds(self.model, analysis.audited))

    def _choose_threshold(self) -> tuple[float, np.ndarray]:
        """The log-odds above which rows are dropped, and the cross-validated gains of dropping them."""
        trials = self.analysis.trials
        counts = []
        for log_odds in trials.fold_log_odds:
            counts.append(np.array([(log_odds > threshold).sum() for threshold in BATCH_THRESHOLDS]))
        gains = self.analysis.deletion_gains(trials.fold_log_odds, counts, trials.folds)
        best = int(gains.mean(1).argmax())
        chosen = best if _is_significant(gains[best] - gains[0], MIN_T) else 0
        return BATCH_THRESHOLDS[chosen], gains[chosen]


def _batch_log_odds(model: BatchModel, rows: Residuals) -> np.ndarray:
    """The model's log-odds, capped for the residuals that are too large for its shift."""
    log_odds = model.log_odds(rows)
    is_unexplained = rows.residuals / model.shift > MAX_SHIFTS
    return np.where(is_unexplained, np.minimum(log_odds, UNEXPLAINED_LOG_ODDS), log_odds)


def _score_by_batch(analysis: TrustedAnalysis, batch: Batch, rows: Residuals) -> Finding:
    log_odds = _batch_log_odds(batch.model, rows)
    shift = batch.model.shift * analysis.scale
    return Finding(
        "batch",
        log_odds,
        dropped=log_odds > batch.threshold,
        errors=shift * probability_of(log_odds),
        batch=batch,
        shifts=shift * (log_odds > 0),
    )


def refit_batch(
    analysis: TrustedAnalysis, batch: Batch, rows: Rows, expected: np.ndarray, trusted_expected: np.ndarray
) -> Finding | None:
    """Refit the batch to the predictions of a model that learned the corrected labels.

    The batch model describes biased predictions, so its bias is added back to them.

    Args:
        expected: the predictions of the audited `rows`, in the target's unit.
        trusted_expected: those of the trusted rows.

    Returns:
        The new finding, or None if the refit has found a different shift.
    """
    model = batch.model
    predictions = analysis.standardise(expected) + model.bias(analysis.audited)
    trusted_predictions = analysis.standardise(trusted_expected) + model.bias(analysis.reference)
    audited = analysis.residuals_of(rows, predictions)
    reference = analysis.residuals_of(analysis.trusted, trusted_predictions)
    refitted = model.refit(audited[analysis.usable], reference)
    if not 1 / MAX_SHIFT_CHANGE < refitted.shift / model.shift < MAX_SHIFT_CHANGE:
        return None
    return _score_by_batch(analysis, replace(batch, model=refitted), audited)


def score_new_rows(analysis: TrustedAnalysis, batch: Batch, rows: Rows, expected: np.ndarray) -> Finding:
    """Score further rows by the batch. `expected` is from a model whose labels its `first_model` corrected."""
    unbiased = analysis.residuals_of(rows, analysis.standardise(expected))
    biased = analysis.residuals_of(rows, unbiased.predictions + batch.first_model.bias(unbiased))
    return _score_by_batch(analysis, batch, biased)


class DeletionRemedy:
    """Drop the rows that exact deletion ranks first, with no model of why they are wrong."""

    def __init__(self, analysis: TrustedAnalysis) -> None:
        self.analysis = analysis
        self.gains = analysis.trials.deletion_gains
        self.helps = _is_significant(self.gains, MIN_T_OF_BEST)

    def beats(self, drift: "DriftRemedy") -> bool:
        return self.helps and self.gains.mean() > DELETION_GAIN_RATIO * drift.gains.mean()

    @cached_property
    def finding(self) -> Finding | None:
        """None unless residuals as large as those of the top-ranked rows are rarer among the trusted rows."""
        analysis = self.analysis
        ranking = analysis.trials.ranking
        residuals = analysis.audited.residuals
        count = max(analysis.trials.deletion_count, 1)
        cutoff = max(np.sort(ranking)[-count], MIN_RANKING)
        dropped = ranking >= cutoff
        distances = np.abs(residuals)
        if not distances[dropped].any():
            return None
        # Once the faulty rows are gone, deleting more does no harm. So the count may take in many sound labels.
        typical_distance = np.average(distances[dropped], weights=distances[dropped])
        dropped &= distances >= MIN_RESIDUAL_SHARE * typical_distance

        side = np.sign(np.median(residuals[dropped]))

        def sizes(rows: Residuals) -> np.ndarray:
            return side * rows.residuals

        # Half of a few rows are too few to count, so the test is also made on nine tenths of them.
        edges = np.quantile(sizes(analysis.audited)[dropped], [0.5, 0.1])
        if not any(_marks_a_fault(analysis, sizes, edge) for edge in edges[edges > 0]):
            return None
        log_odds = RANKING_WEIGHT * np.log((ranking + MIN_RANKING) / cutoff)
        errors = residuals * dropped * analysis.scale
        return Finding("rows", log_odds, dropped, errors, shifts=errors)


class DriftRemedy:
    """Estimate how far every label is off, as from a miscalibrated instrument. Dropping rows cannot mend that."""

    def __init__(self, analysis: TrustedAnalysis) -> None:
        self.analysis = analysis
        self.gains = analysis.trials.drift_gains

    @cached_property
    def finding(self) -> Finding:
        """The drift is confirmed if the labels are biased, or much noisier than the trusted ones.

        A label's error is its prediction's bias, plus as much of its residual as the trusted rows do not have.
        """
        analysis = self.analysis
        audited = analysis.audited
        estimate, remaining = self._estimate_true_labels()
        audited_mae = np.abs(audited.residuals[analysis.usable]).mean()
        excess_variance_share = 1 - (np.abs(remaining).mean() / (audited_mae + 1e-12)) ** 2
        residual_share = np.clip(1.5 * excess_variance_share - 0.4, 0, 1)  # a small excess may be an accident
        errors = audited.predictions - estimate + residual_share * audited.residuals
        sizes = np.abs(errors)
        relative_sizes = (sizes + 1e-6) / (np.quantile(sizes, 0.9) + 1e-6)
        log_odds = DOUBTFUL_LOG_ODDS + 4 * np.log(relative_sizes)  # so the worst tenth of the labels are doubtful

        # Both losses must fall: a skewed target's Huber loss also falls if predictions merely move to the median.
        reference = analysis.reference[: len(remaining)]
        truth = analysis.trusted_targets[: len(remaining)]
        huber_gains = analysis.gains(before=reference.predictions, after=truth - remaining)
        squared_gains = reference.residuals**2 - remaining**2
        is_biased = _is_significant(huber_gains, MIN_T_OF_DRIFT) and _is_significant(squared_gains, MIN_T_OF_HINT)
        is_noisier = (
            excess_variance_share > MIN_EXCESS_VARIANCE_SHARE
            and _is_significant(audited_mae - np.abs(remaining), 2 * MIN_T_OF_BEST)
            and squared_gains.mean() > 0
        )
        if analysis.has_mass or not (is_biased or is_noisier):
            return Finding.unconfirmed(log_odds)
        dropped = np.zeros(len(errors), bool)
        expected = analysis.location + analysis.scale * estimate
        return Finding("drift", log_odds, dropped, errors * analysis.scale, expected=expected)

    def _estimate_true_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Blend the predictions, corrected for the drift, with a model of the trusted rows alone.

        Returns:
            The estimate for each audited row, and its held-out errors on the trusted rows that the drift was fitted to.
        """
        analysis = self.analysis
        drift = DriftModel.fit(analysis.reference, analysis.noise_scale)
        fitted = slice(len(drift.leave_one_out))
        trusted_corrected = analysis.reference.predictions[fitted] - drift.leave_one_out
        errors = analysis.trusted_targets[fitted] - trusted_corrected

        analysis.context.monitor.status("auditing: learning the trusted rows alone")
        loss = HuberStopping(delta=HUBER_DELTA)
        trusted_model = Judge.fit(analysis.trusted, analysis.trusted_targets, analysis.context, loss)
        difference = trusted_model.out_of_fold[fitted] - trusted_corrected
        weight = _blend_weight(errors, difference)
        corrected = analysis.audited.predictions - drift.bias(analysis.audited)
        estimate = (1 - weight) * corrected + weight * trusted_model.predict(analysis.x)
        return estimate, errors - weight * difference


def _blend_weight(errors: np.ndarray, change: np.ndarray) -> np.float64:
    """The share of a `change` to some predictions that fits their `errors` best. It is 0 unless that clearly helps."""
    weight = np.clip(change @ errors / (change @ change + 1e-12), 0, 1)
    gains = errors**2 - (errors - weight * change) ** 2
    return weight if _is_significant(gains, MIN_T_OF_HINT) else np.float64(0)


def _marks_a_fault(analysis: TrustedAnalysis, score: Callable[[Residuals], np.ndarray], threshold: float) -> bool:
    """Whether scores above the threshold are rarer among the trusted rows, and no shift of all labels explains that.

    After inflation, say, low labels are rarer among later rows. Dropping them would help, though none is wrong.
    """
    flagged = score(analysis.audited) > threshold
    if not is_rarer_among_trusted(flagged, score(analysis.reference) > threshold):
        return False
    return all(is_rarer_among_trusted(flagged, score(rows) > threshold, ALIGNED_RATIO) for rows in analysis.aligned)


def is_rarer_among_trusted(flagged: np.ndarray, trusted: np.ndarray, ratio: float = 1.5) -> bool:
    """Whether a rule flags clearly fewer of the trusted rows. A true tail is as common among them as elsewhere."""
    from scipy.special import bdtr

    share = flagged.mean()
    return trusted.mean() < share / ratio and bdtr(trusted.sum(), len(trusted), share) < MAX_P_VALUE


def _is_significant(gains: np.ndarray, min_t: float) -> bool:
    """Whether the mean gain exceeds `min_t` standard errors."""
    return bool(gains.mean() > min_t * gains.std() / len(gains) ** 0.5)
