"""The audit of a table's labels. Start reading the package here.

1. If there are trusted rows, `trusted.py` and `remedies.py` look for a systematic fault, such as a bad batch.
2. `expectation.py` predicts three quantiles of each label, out of fold.
3. `typos.py` fits a mixture to the residuals, which gives the log-odds that each label is a typo.
4. `verdicts.py` turns those into verdicts, and `reasons.py` words them.
5. `recurring.py` finds a surprise that recurs, which a fit keeps. `lone.py` finds a label that would rule the tail.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.tails import MASS, TAIL, detect_side, in_tail
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing import neighbours, reasons, verdicts
from paris_lightning.diagnostics.auditing.expectation import Expectation
from paris_lightning.diagnostics.auditing.lone import cap_lone_labels
from paris_lightning.diagnostics.auditing.recurring import Surprise
from paris_lightning.diagnostics.auditing.remedies import (
    Finding,
    choose_finding,
    is_rarer_among_trusted,
    refit_batch,
    score_new_rows,
)
from paris_lightning.diagnostics.auditing.trusted import MIN_TRUSTED_ROWS, TrustedAnalysis
from paris_lightning.diagnostics.auditing.typos import DECIMAL_FACTORS, TypoMixture
from paris_lightning.uncertainty.members import CrossFitted

MIN_ROWS = 40
MIN_SCORE = -30.0
"""The lowest score of a typo. A label on the point mass, which is never judged, gets it too."""


@dataclass(frozen=True)
class Audit:
    """The result of an audit."""

    table: pd.DataFrame
    """`row`, `y`, `expected`, `score`, `verdict`, `reason` and `column`, in the order of the rows."""
    notes: list[str]
    case: str = "none"
    """The pattern of faults that trusted rows showed: see `Finding.case`."""
    bounded: np.ndarray | None = None
    """The labels for training, in which the doubtful ones are shrunk and winsorised."""
    weights: np.ndarray | None = None
    """How much each label counts in the distribution: see `Verdicts.weights`."""
    capped: np.ndarray | None = None
    """If there are lone labels, all labels with those capped at the next most extreme. The whole fit uses these."""

    @property
    def wrong(self) -> np.ndarray:
        return (self.table["verdict"] == "wrong").to_numpy()


class Auditor:
    """Audits `rows` when it is constructed, and holds the result as `audit`. `judged` then audits further rows.

    Args:
        trusted: rows whose labels are known to be right.
        side: where the rare values lie, or "auto".
        target: the label's name.
        for_fit: whether the wrong rows will be set aside unseen. A surprise that recurs is then only doubtful.
    """

    def __init__(
        self, rows: Rows, trusted: Rows | None, context: Context, side: str, target: str = "y", for_fit: bool = False
    ) -> None:
        self.side = side
        self.rows = rows
        self.target = target
        self.expectation: Expectation | None = None
        self.analysis: TrustedAnalysis | None = None
        self.finding: Finding | None = None
        self.surprise: Surprise | None = None
        self.point_mass = _point_mass(rows.y)
        use = rows.y != self.point_mass
        if not _can_be_audited(rows, use):
            note = Note("audit_too_few_rows", "There are too few different rows to judge their labels.")
            self.audit = self._with_lone_labels(Audit(self.judged(rows), [note]))
            return

        notes: list[str] = []
        if trusted is not None and len(trusted) < MIN_TRUSTED_ROWS:
            few = counted(len(trusted), "trusted row")
            text = f"{few} cannot steer an audit. It takes {MIN_TRUSTED_ROWS}, and better a few hundred."
            notes.append(Note("audit_too_few_trusted", text, rows=len(trusted), needed=MIN_TRUSTED_ROWS))
        elif trusted is not None:
            self.analysis = TrustedAnalysis(rows, replace(trusted, groups=None, times=None), context)
            self.finding = choose_finding(self.analysis)

        context.monitor.status("auditing: learning what each label should be")
        labels = rows.y
        if self.finding and self.finding.case != "drift":
            labels = labels - self.finding.errors
        self.expectation, quantiles = Expectation.fit(replace(rows, y=labels), use, context)
        if self.analysis and self.finding and self.finding.batch:
            trusted_medians = self.expectation(self.analysis.trusted.x)[:, 1]
            refitted = refit_batch(self.analysis, self.finding.batch, rows, quantiles[:, 1], trusted_medians)
            self.finding = refitted or self.finding
        corrected = _subtract_shifts(rows.y, self.finding)
        self.mixture = TypoMixture.fit(corrected[use], quantiles[use], self.expectation.warp)
        table, bounded, weights = self._judge(rows, quantiles, self.finding)
        surprise = self._find_surprise(corrected, quantiles)
        if surprise and for_fit:
            self.surprise = surprise
            table, bounded, weights = self._judge(rows, quantiles, self.finding)
        if surprise:
            notes.append(reasons.note_surprise(table, surprise.covers(corrected, quantiles[:, 1]), for_fit))
        case = self.finding.case if self.finding else None
        notes += reasons.summarise(rows, table, case)
        self.audit = self._with_lone_labels(Audit(table, notes, case or "none", bounded, weights))

    @property
    def reusable(self) -> CrossFitted | None:
        """The fitted quantile head, for the distribution to reuse. None if it trained on typos."""
        if self.expectation is None:
            return None
        weights = self.audit.weights
        has_light_labels = weights is not None and (weights < 0.5).any()
        if self.audit.wrong.any() or has_light_labels or self.audit.capped is not None:
            return None
        return self.expectation.cross_fitted

    def judged(self, rows: Rows) -> pd.DataFrame:
        """Give the audit's table for rows that had no part in the fit, such as test rows."""
        if self.expectation is None or not len(rows):
            verdict = np.full(len(rows), "unjudged")
            return self._frame(rows, expected=np.median(self.rows.y), score=0.0, verdict=verdict, reason="")
        quantiles = self.expectation(rows.x)
        finding = None
        if self.analysis and self.finding and self.finding.batch:
            finding = score_new_rows(self.analysis, self.finding.batch, rows, quantiles[:, 1])
        return self._judge(rows, quantiles, finding)[0]

    def _judge(
        self, rows: Rows, quantiles: np.ndarray, finding: Finding | None
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Judge `rows` by their predicted `quantiles` (rows, 3). Return `table`, `bounded` and `weights`."""
        expected = quantiles[:, 1]
        exact = _is_exact(rows)
        use = self._is_judged(rows)
        decided = self._find_typos(rows, _subtract_shifts(rows.y, finding), quantiles, use)

        def for_all_rows(values: np.ndarray, default: object) -> np.ndarray:
            result = np.full(len(rows), default, values.dtype)
            result[use] = values
            return result

        wrong = for_all_rows(decided.wrong, default=False)
        doubtful = for_all_rows(decided.doubtful, default=False)
        score = for_all_rows(decided.score.clip(MIN_SCORE), default=MIN_SCORE)
        weights = for_all_rows(decided.weights, default=1.0)
        reason = for_all_rows(self._explain_typos(rows.y[use], expected[use], decided), default="")
        bounded = rows.y.copy()
        bounded[doubtful] = decided.bounded[decided.doubtful]

        if finding:
            if finding.expected is not None:
                expected = finding.expected
            for row in np.flatnonzero((finding.suspected | finding.dropped) & ~wrong):
                reason[row] = reasons.describe_pattern(finding.case, expected[row], finding.errors[row])
            score = verdicts.join_scores(score, wrong, finding.log_odds)
            wrong = wrong | (finding.dropped & exact)
            doubtful = doubtful | (finding.suspected & exact)
        kept_labels = rows.y[~wrong] if rows is self.rows else self.rows.y[~self.audit.wrong]
        rare = self._is_extreme(rows.y, kept_labels) & use
        reason[rare & ~wrong & ~doubtful] = "extreme, and likely enough for such a row"
        verdict = np.select([wrong, doubtful, rare], ["wrong", "doubtful", "rare"], "ok")
        return self._frame(rows, expected, score, verdict, reason), bounded, weights

    def _is_judged(self, rows: Rows) -> np.ndarray:
        """Mark the labels that are off the point mass and exact. A bound says too little to be wrong."""
        return (rows.y != self.point_mass) & _is_exact(rows)

    def _find_surprise(self, labels: np.ndarray, quantiles: np.ndarray) -> Surprise | None:
        """The surprise that recurs among the would-be typos, unless a unit or the trusted rows show it to be one."""
        assert self.expectation is not None
        further_factors = self.mixture.factors[len(DECIMAL_FACTORS) :]
        if any(reasons.is_named_unit(factor, self.target) for factor in further_factors):
            return None
        use = self._is_judged(self.rows)
        decided = self._find_typos(self.rows, labels, quantiles, use)
        suspects = np.flatnonzero(use)[(decided.wrong | (decided.weights < 0.5)) & ~decided.sentinel]
        surprise = Surprise.find(labels[suspects], quantiles[suspects, 1], self.expectation.warp, int(use.sum()))
        if surprise is None or self.analysis is None:
            return surprise
        trusted = self.analysis.trusted
        trusted = trusted[self._is_judged(trusted)]
        among_audited = self.mixture.posterior(labels[use], quantiles[use]).typo_log_odds > 0
        among_trusted = self.mixture.posterior(trusted.y, self.expectation(trusted.x)).typo_log_odds > 0
        return None if len(trusted) and is_rarer_among_trusted(among_audited, among_trusted) else surprise

    def _with_lone_labels(self, audit: Audit) -> Audit:
        """Doubt and cap the labels that lie far past the tail of all the others that stay."""
        rows = self.rows
        stays = ~audit.wrong
        if len(rows) < MIN_ROWS or not stays.any():
            return audit
        centre = np.median(rows.y[stays]) if np.isnan(self.point_mass) else self.point_mass
        drawn_in = cap_lone_labels(np.where(stays, rows.y, centre), centre, rows.row_exposure)
        capped = np.where(stays & _is_exact(rows), drawn_in, rows.y)
        lone = capped != rows.y
        if not lone.any():
            return audit
        table = audit.table.copy()
        table.loc[lone, ["verdict", "column"]] = ["doubtful", self.target]
        table.loc[lone, "reason"] = [reasons.describe_lone(limit) for limit in capped[lone]]
        table.loc[lone, "score"] = table["score"][lone].clip(lower=0)
        bounded = capped if audit.bounded is None else np.where(lone, capped, audit.bounded)
        weights = None if audit.weights is None else np.where(lone, 1.0, audit.weights)
        notes = [*audit.notes, reasons.note_lone(table[lone], capped[lone], self.target)]
        return replace(audit, table=table, notes=notes, bounded=bounded, weights=weights, capped=capped)

    def _find_typos(self, rows: Rows, labels: np.ndarray, quantiles: np.ndarray, use: np.ndarray) -> verdicts.Verdicts:
        """The verdicts on the `labels` in the mask `use`, by the mixture and by each suspect's neighbours."""
        positions = np.flatnonzero(use)

        def vouch(suspects: np.ndarray) -> np.ndarray:
            places = positions[suspects]
            return neighbours.supported_by_neighbours(rows[places], quantiles[places, 1], self.rows, self.mixture.warp)

        tail = self._is_extreme(labels, self.rows.y)
        dates = None if rows.dates is None else rows.dates[use]
        return verdicts.decide(labels[use], quantiles[use], self.mixture, tail[use], vouch, dates, self.surprise)

    def _explain_typos(self, y: np.ndarray, expected: np.ndarray, decided: verdicts.Verdicts) -> np.ndarray:
        """The reason for each suspect label, and an empty text for any other."""
        reason = np.full(len(y), "", object)
        for row in np.flatnonzero(decided.wrong | decided.doubtful):
            factor = decided.factors[row]
            reason[row] = reasons.describe_typo(y[row], expected[row], factor, decided.sentinel[row], self.target)
        reason[decided.vouched] += ", but similar rows have such labels too"
        reason[decided.recurring] = "a surprise that recurs, and may be real: " + reason[decided.recurring]
        return reason

    def _is_extreme(self, y: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Whether each value lies in the tail of the values `among`, or beyond it.

        The point mass is left out, so a claim is compared with other claims.
        """
        among = among[among != self.point_mass]
        if not len(among):
            return np.zeros(len(y), bool)
        side = detect_side(among) if self.side == "auto" else self.side
        middle = np.median(among)
        tail = among[in_tail(among, TAIL, side)]
        upper_edge = tail[tail > middle].min(initial=np.inf)
        lower_edge = tail[tail < middle].max(initial=-np.inf)
        return (y >= upper_edge) | (y <= lower_edge)

    def _frame(self, rows: Rows, expected: object, score: object, verdict: np.ndarray, reason: object) -> pd.DataFrame:
        """Lay out `Audit.table`. `expected`, `score` and `reason` may each be an array or a single value."""
        return pd.DataFrame(
            {
                "row": rows.info["row"].to_numpy(),
                "y": rows.y if rows.written is None else rows.written,
                "expected": expected,
                "score": score,
                "verdict": verdict,
                "reason": reason,
                "column": np.where(np.isin(verdict, ["wrong", "doubtful"]), self.target, ""),
            }
        )


def _point_mass(y: np.ndarray) -> float:
    """The value that a large share of the labels have, such as 0 for no claim, or NaN if there is none.

    It must be twice as common as the next value, which the mode of a count is not, and must not be a sentinel value.
    """
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 1:
        return np.nan
    runner_up_count = np.sort(counts)[-2]
    if counts.max() < max(MASS * len(y), 2 * runner_up_count):
        return np.nan
    commonest = values[counts.argmax()]
    is_sentinel = verdicts.is_sentinel(np.array([commonest]), among=y)[0]
    return np.nan if is_sentinel else commonest


def _is_exact(rows: Rows) -> np.ndarray:
    return np.ones(len(rows), bool) if rows.censoring is None else rows.censoring == 0


def _can_be_audited(rows: Rows, use: np.ndarray) -> bool:
    """Whether there are enough rows in the mask `use`, distinct labels, and groups or times to cross-fit on."""
    if use.sum() < MIN_ROWS or len(np.unique(rows.y)) < 3:
        return False
    units = rows.groups if rows.times is None else rows.times
    return units is None or len(pd.unique(units[use])) >= 2


def _subtract_shifts(y: np.ndarray, finding: Finding | None) -> np.ndarray:
    """Subtract the shifts that trusted rows have shown, so that typos are looked for in what is left."""
    return y if finding is None else y - finding.shifts
