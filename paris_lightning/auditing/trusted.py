"""What trusted rows say of the others: which pattern of faults there is, if any, and how many rows to drop."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.auditing.deletion import SEARCHED, Heads
from paris_lightning.auditing.judges import Judge, Robust
from paris_lightning.auditing.patterns import MOST_TRUSTED, Batch, Drift, Evidence, Ranks
from paris_lightning.contracts import Context, Rows
from paris_lightning.models.scaling import markers
from paris_lightning.tables.splits import stratified_parts
from paris_lightning.uncertainty.noise import Noise

FEWEST_TRUSTED = 30
BY_LUCK = 0.01
"""Rows are dropped only if the trusted rows lack their like so clearly that luck would do it less often than this."""
SPARED = 3.5
"""A label that is off by so many times a batch's shift is not explained by it, and may well be the true tail."""
GROSS = 4.0
"""A label this many deviations from its prediction is left to the search for slips."""
SHARES = np.array([0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.15, 0.2, SEARCHED])
PARTS, MINORITY = 3, 0.28
"""A batch of fewer rows than that share is believed sooner than a drift that fits as well."""
LIMITS = (0.0, 1.0, 2.5, -1.0)
"""On the log-odds that a row is of the batch."""
CLEAR, CLEAR_AMONG_MANY = 1.5, 2.5
"""Standard errors by which a gain on trusted rows must stand out: of one candidate, and of the best of many."""


@dataclass(frozen=True)
class Finding:
    case: str
    """One of batch, drift, rows (deletion helps, and neither pattern says why) and none."""
    log_odds: np.ndarray
    dropped: np.ndarray
    errors: np.ndarray
    """How much too high each label is expected to be, in its own unit."""
    batch: Batch | None = None
    """Set if it ranked the rows."""
    expected: np.ndarray | None = None
    """After a drift, what the labels should be."""
    shifts: np.ndarray | float = 0.0
    """The whole error of the rows that likely have it, and else 0."""

    @property
    def suspected(self) -> np.ndarray:
        return (self.log_odds > -1) & (self.case != "none")


class Inquiry:
    """Two thirds of the trusted rows steer in turn, and the other third says what that is worth."""

    def __init__(self, rows: Rows, trusted: Rows, context: Context) -> None:
        self.context, self.ranks, self.trusted = context, Ranks.fit(rows.x), trusted
        self.centre, self.deviation = _centre_and_deviation(rows.y)
        self.has_mass = np.unique(rows.y, return_counts=True)[1].max() > len(rows) / 2  # a drift would have spread it
        self.x, self.limit = rows.x, np.inf
        targets, self.truth = self.standardised(rows.y), self.standardised(trusted.y)
        context.monitor.status("auditing: learning the labels as they are")
        self.judge = Judge.fit(rows, targets, context, Robust(delta=1.5))
        self.rows = self.evidence(rows, self.judge.out_of_fold)
        self.checked = self.evidence(trusted, self.judge.predict(trusted.x))
        self.usable = np.abs(self.rows.residuals) < max(GROSS, np.quantile(np.abs(self.rows.residuals), 0.5))
        self.heads = Heads(self.judge, rows.x, targets, self.usable, trusted.x)
        sizes = np.abs(self.rows.residuals[self.usable])
        noise = Noise.fit(rows.x[self.usable, :0], self.rows.predictions[self.usable], sizes / (sizes.mean() or 1))[0]
        self.usual = noise(trusted.x[:, :0], self.checked.predictions) ** 0.7

    def standardised(self, y: np.ndarray) -> np.ndarray:
        return (y - self.centre) / self.deviation

    def evidence(self, rows: Rows, predictions: np.ndarray) -> Evidence:
        return Evidence(self.ranks(rows.x), predictions, self.standardised(rows.y) - predictions)

    def finding(self) -> Finding:
        self.context.monitor.status("auditing: deleting rows, watched by the trusted ones")
        parts, rows, checked = stratified_parts(self.trusted.y, PARTS), self.rows[self.usable], self.checked
        rankings, odds, excess = [], [], np.zeros((2, len(parts)))
        for part in range(PARTS):
            steering, others = parts != part, checked[parts == part]
            rankings.append(self.heads.ranking(steering, self.truth))
            batch = Batch.start(rows, rankings[-1][self.usable]).refitted(rows, checked[steering])
            odds.append(batch.log_odds(self.rows))
            excess[:, ~steering] = (
                batch.excess(others),
                Drift.fit(checked[steering], self.usual[steering]).excess(others),
            )
        by_batch, by_drift = self._gains(checked.predictions - excess, checked.predictions)
        ranking, counts = np.mean(rankings, axis=0), (SHARES * len(self.usable)).astype(int)
        by_rows = self._gains_without(rankings, [counts] * PARTS, parts)
        best = int(by_rows.mean(1).argmax())
        deletion_helps = _clear(by_rows[best], CLEAR_AMONG_MANY)

        batch = Batch.start(rows, ranking[self.usable]).refitted(rows, checked)
        needed = 0.25 if np.mean(batch.excess(rows) / batch.shift) < MINORITY else 1.0
        if by_batch.mean() > needed * max(by_drift.mean(), 0) and self._explains_all(batch):
            likely = [np.array([(own > limit).sum() for limit in LIMITS]) for own in odds]
            gains = self._gains_without(odds, likely, parts)
            top = int(gains.mean(1).argmax())
            choice = top if _clear(gains[top] - gains[0], CLEAR) else 0  # else those likelier wrong than not
            if gains[choice].mean() > 0 and (deletion_helps or _clear(by_batch, CLEAR) or _clear(gains[choice], CLEAR)):
                limit = LIMITS[choice]
                if _lacking(batch.log_odds(self.rows) > limit, batch.log_odds(checked) > limit):
                    self.limit = limit
            self.first = batch
            return self._of_batch(batch, self.rows)
        if deletion_helps and by_rows[best].mean() > 1.15 * by_drift.mean():
            edge = max(np.sort(ranking)[-max(counts[best], 1)], 1e-3)
            usual = np.median(self.rows.residuals[first]) if (first := ranking >= edge).any() else 0.0
            if _lacking(*((own.residuals - usual) * usual > 0 for own in (self.rows, checked))):
                errors = self.rows.residuals * first * self.deviation
                return Finding("rows", 3 * np.log((ranking + 1e-3) / edge), first, errors, shifts=errors)
        return self._drift()

    def _explains_all(self, batch: Batch) -> bool:
        """Whether a drift finds little in what the batch leaves of the trusted rows' residuals."""
        checked, excess = self.checked[:MOST_TRUSTED], batch.excess(self.checked[:MOST_TRUSTED])
        further = Drift.fit(replace(checked, residuals=checked.residuals + excess), self.usual).left_out
        alone, both = self._gains(checked.predictions - [excess, excess + further], checked.predictions).mean(1)
        return both < 1.3 * alone

    def _of_batch(self, batch: Batch, rows: Evidence) -> Finding:
        odds, found = batch.log_odds(rows), np.isfinite(self.limit)
        odds = np.where(rows.residuals / batch.shift > SPARED, np.minimum(odds, -1.5), odds)
        shift = batch.shift * self.deviation * found
        errors, case = shift / (1 + np.exp(-odds.clip(-30, 30))), "batch" if found else "none"
        return Finding(case, odds - 3 * (not found), odds > self.limit, errors, batch, shifts=shift * (odds > 0))

    def sharpened(self, finding: Finding, rows: Rows, expected: np.ndarray, trusted: np.ndarray) -> Finding:
        """The batch once more, from the `expected` labels of a model that learned the corrected ones."""
        assert finding.batch is not None
        own = self.evidence(rows, self.standardised(expected) + finding.batch.excess(self.rows))
        checked = self.evidence(self.trusted, self.standardised(trusted) + finding.batch.excess(self.checked))
        return self._of_batch(finding.batch.refitted(own[self.usable], checked), own)

    def of_new_rows(self, finding: Finding, rows: Rows, expected: np.ndarray) -> Finding:
        """The model that gives `expected` had its labels corrected by the first fit of the batch."""
        assert finding.batch is not None
        own = self.evidence(rows, self.standardised(expected))
        return self._of_batch(finding.batch, self.evidence(rows, own.predictions + self.first.excess(own)))

    def _drift(self) -> Finding:
        """Each label's error is the model's excess, and as much of its residual as the trusted rows lack."""
        drift, predictions, checked = Drift.fit(self.checked, self.usual), self.rows.predictions, self.checked
        some = slice(len(drift.left_out))
        corrected, truth = checked.predictions[some] - drift.left_out, self.truth[some]
        self.context.monitor.status("auditing: learning the trusted rows alone")
        alone = Judge.fit(self.trusted, self.truth, self.context, Robust(delta=1.5))
        apart = alone.out_of_fold[some] - corrected
        weight = np.clip(apart @ (truth - corrected) / (apart @ apart + 1e-12), 0, 1)
        weight *= _clear((truth - corrected) ** 2 - (truth - corrected - weight * apart) ** 2, 1.0)
        true = (1 - weight) * (predictions - drift.excess(self.rows)) + weight * alone.predict(self.x)
        left = truth - corrected - weight * apart
        lacking = 1 - (np.abs(left).mean() / (np.abs(self.rows.residuals[self.usable]).mean() + 1e-12)) ** 2
        errors = predictions - true + np.clip(1.5 * lacking - 0.4, 0, 1) * self.rows.residuals
        # A skewed target's robust loss also falls if predictions merely move from the mean to the median.
        gains = self._gains((truth - left)[None], checked.predictions[some])[0], checked.residuals[some] ** 2 - left**2
        quieter = _clear(np.abs(self.rows.residuals[self.usable]).mean() - np.abs(left), 2 * CLEAR_AMONG_MANY)
        found = (_clear(gains[0], 2.0) and _clear(gains[1], 1.0)) or (lacking > 0.6 and quieter and gains[1].mean() > 0)
        found = found and not self.has_mass
        odds = 4 * np.log((np.abs(errors) + 1e-6) / (np.quantile(np.abs(errors), 0.9) + 1e-6)) - 1
        return Finding(
            "drift" if found else "none",
            odds - 3 * (not found),
            np.zeros(len(odds), bool),
            errors * found * self.deviation,
            expected=self.centre + self.deviation * true if found else None,
        )

    def _gains(self, predictions: np.ndarray, before: np.ndarray) -> np.ndarray:
        """For each line of predictions, how much each trusted row's Huber loss falls."""
        old, new = (
            np.abs(own - self.truth[: len(before)]) / self.usual[: len(before)] for own in (before, predictions)
        )
        knee = 2 * np.quantile(old, 0.9) + 1e-9
        old, new = (own.clip(max=knee) * (2 * own - own.clip(max=knee)) for own in (old, new))
        return old - new

    def _gains_without(self, scores: list[np.ndarray], counts: list[np.ndarray], parts: np.ndarray) -> np.ndarray:
        """Of dropping so many rows by each part's scores, for that part's rows, which did not steer them."""
        own = [self.heads.without(scores[part], np.r_[0, counts[part]]) for part in range(PARTS)]
        predictions = np.choose(parts, own)
        return self._gains(predictions[1:], predictions[0])


def _centre_and_deviation(y: np.ndarray) -> tuple[float, float]:
    """The median, and the standard deviation with the far values drawn in."""
    y = y[~np.isin(y, markers(y))]
    low, d1, q1, median, q3, d9, high = np.quantile(y, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    scale = max((q3 - q1) / 1.349, (d9 - d1) / 2.563) or np.abs(y - median).mean() or 1.0
    return median, np.clip(y.clip(low, high).std(), scale, 1.5 * scale)


def _lacking(flagged: np.ndarray, trusted: np.ndarray) -> bool:
    """Whether a rule flags clearly fewer of the trusted rows. A true tail is as common among them as elsewhere."""
    from scipy.special import bdtr

    return trusted.mean() < flagged.mean() / 1.5 and bdtr(trusted.sum(), len(trusted), flagged.mean()) < BY_LUCK


def _clear(gains: np.ndarray, errors: float) -> bool:
    return bool(gains.mean() > errors * gains.std() / len(gains) ** 0.5)
