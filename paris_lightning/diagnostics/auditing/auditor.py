"""The audit of a table's labels. Start reading the package here.

1. If there are trusted rows, `trusted.py` looks for a systematic fault: a bad batch or a drift.
2. `expectation.py` predicts three quantiles of each label, out of fold.
3. `slips.py` fits a mixture to the residuals, which gives the log-odds that each label is a slip.
4. `verdicts.py` turns those into verdicts, and `reasons.py` words them.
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
from paris_lightning.diagnostics.auditing.slips import SlipMixture
from paris_lightning.diagnostics.auditing.trusted import MIN_TRUSTED_ROWS, Finding, TrustedAnalysis
from paris_lightning.uncertainty.members import CrossFitted

MIN_ROWS = 40
MIN_SCORE = -30.0
"""The lowest score of a slip. A label on the point mass, which is never judged, gets it too."""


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

    @property
    def wrong(self) -> np.ndarray:
        return (self.table["verdict"] == "wrong").to_numpy()


class Auditor:
    """Audits `rows` when it is constructed, and holds the result as `audit`. `judged` then audits further rows.

    `trusted` are rows whose labels are known to be right. `side` is where the rare values lie, or "auto".
    `target` is the label's name.
    """

    def __init__(self, rows: Rows, trusted: Rows | None, context: Context, side: str, target: str = "y") -> None:
        self.side = side
        self.rows = rows
        self.target = target
        self.expectation: Expectation | None = None
        self.analysis: TrustedAnalysis | None = None
        self.finding: Finding | None = None
        self.point_mass = _point_mass(rows.y)
        use = rows.y != self.point_mass
        if not _can_be_audited(rows, use):
            note = Note("audit_too_few_rows", "There are too few different rows to judge their labels.")
            self.audit = Audit(self.judged(rows), [note])
            return

        notes: list[str] = []
        if trusted is not None and len(trusted) < MIN_TRUSTED_ROWS:
            few = counted(len(trusted), "trusted row")
            text = f"{few} cannot steer an audit. It takes {MIN_TRUSTED_ROWS}, and better a few hundred."
            notes.append(Note("audit_too_few_trusted", text, rows=len(trusted), needed=MIN_TRUSTED_ROWS))
        elif trusted is not None:
            self.analysis = TrustedAnalysis(rows, replace(trusted, groups=None, times=None), context)
            self.finding = self.analysis.finding()

        context.monitor.status("auditing: learning what each label should be")
        labels = rows.y - (self.finding.errors if self.finding and self.finding.case != "drift" else 0)
        self.expectation, quantiles = Expectation.fit(replace(rows, y=labels), use, context)
        if self.analysis and self.finding and self.finding.case == "batch":
            trusted_medians = self.expectation(self.analysis.trusted.x)[:, 1]
            self.finding = self.analysis.refined(self.finding, rows, quantiles[:, 1], trusted_medians)
        self.slips = SlipMixture.fit(_corrected(rows.y, self.finding)[use], quantiles[use], self.expectation.warp)
        table, bounded, weights = self._table(rows, quantiles, self.finding)
        case = self.finding.case if self.finding else None
        self.audit = Audit(table, [*notes, *reasons.summary(rows, table, case)], case or "none", bounded, weights)

    @property
    def reusable(self) -> CrossFitted | None:
        """The fitted quantile head, for the distribution to reuse. None if it trained on slips."""
        has_slips = self.audit.wrong.any() or (self.audit.weights is not None and (self.audit.weights < 0.5).any())
        return self.expectation.cross_fitted if self.expectation and not has_slips else None

    def judged(self, rows: Rows) -> pd.DataFrame:
        """Give the audit's table for rows that had no part in the fit, such as test rows."""
        if self.expectation is None or not len(rows):
            return self._frame(rows, np.median(self.rows.y), 0.0, np.full(len(rows), "unjudged"), "")
        quantiles = self.expectation(rows.x)
        finding = None
        if self.analysis and self.finding and self.finding.case == "batch":
            finding = self.analysis.of_new_rows(self.finding, rows, quantiles[:, 1])
        return self._table(rows, quantiles, finding)[0]

    def _table(
        self, rows: Rows, quantiles: np.ndarray, finding: Finding | None
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Judge `rows` by their predicted `quantiles` (rows, 3). Return `table`, `bounded` and `weights`."""
        labels = _corrected(rows.y, finding)
        expected = quantiles[:, 1]
        use = rows.y != self.point_mass
        exact = np.ones(len(rows), bool) if rows.censoring is None else rows.censoring == 0
        use &= exact  # a bound says too little to be wrong
        positions = np.flatnonzero(use)
        posterior = self.slips.posterior(labels[use], quantiles[use])

        def vouch(suspects: np.ndarray) -> np.ndarray:
            return neighbours.vouched(
                rows[positions[suspects]], expected[positions[suspects]], self.rows, self.slips.warp
            )

        tail = self._extreme(labels, self.rows.y)
        decided = verdicts.decide(
            labels[use],
            expected[use],
            posterior,
            self.slips,
            self.slips.weighing_log_odds(labels[use], quantiles[use]),
            tail[use],
            vouch,
            None if rows.dates is None else rows.dates[use],
        )
        wrong = np.zeros(len(rows), bool)
        doubtful = np.zeros(len(rows), bool)
        score = np.full(len(rows), MIN_SCORE)
        bounded = rows.y.copy()
        reason = np.full(len(rows), "", object)
        wrong[use] = decided.wrong
        doubtful[use] = decided.doubtful
        score[use] = decided.score.clip(MIN_SCORE)
        weights = np.ones(len(rows))
        weights[use] = decided.weights
        bounded[positions[decided.doubtful]] = decided.bounded[decided.doubtful]
        for place in np.flatnonzero(decided.wrong | decided.doubtful):
            factor = posterior.factors[place] if decided.by_factor[place] else None
            row = positions[place]
            reason[row] = reasons.of_a_slip(rows.y[row], expected[row], factor, decided.stand_in[place], self.target)
        reason[positions[decided.vouched]] += ", but similar rows have such labels too"

        if finding:
            expected = expected if finding.expected is None else finding.expected
            for row in np.flatnonzero((finding.suspected | finding.dropped) & ~wrong):
                reason[row] = reasons.of_a_pattern(finding.case, expected[row], finding.errors[row])
            score = verdicts.joined_scores(score, wrong, finding.log_odds)
            wrong = wrong | (finding.dropped & exact)
            doubtful = doubtful | (finding.suspected & exact)
        kept_labels = rows.y[~wrong] if rows is self.rows else self.rows.y[~self.audit.wrong]
        rare = self._extreme(rows.y, kept_labels) & exact
        reason[rare & ~wrong & ~doubtful] = "extreme, and likely enough for such a row"
        verdict = np.select([wrong, doubtful, rare], verdicts.VERDICTS[:3], "ok")
        return self._frame(rows, expected, score, verdict, reason), bounded, weights

    def _extreme(self, y: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Whether each value lies in the tail of the values `among`, or beyond it."""
        side = detect_side(among) if self.side == "auto" else self.side
        middle = np.median(among)
        tail = among[in_tail(among, TAIL, side)]
        return (y >= tail[tail > middle].min(initial=np.inf)) | (y <= tail[tail < middle].max(initial=-np.inf))

    def _frame(self, rows: Rows, expected: object, score: object, verdict: np.ndarray, reason: object) -> pd.DataFrame:
        """Lay out `Audit.table`. `expected`, `score` and `reason` may each be an array or a single value."""
        column = np.where(np.isin(verdict, ["wrong", "doubtful"]), self.target, "")
        columns = {"expected": expected, "score": score, "verdict": verdict, "reason": reason, "column": column}
        return pd.DataFrame(
            {"row": rows.info["row"].to_numpy(), "y": rows.y if rows.written is None else rows.written, **columns}
        )


def _point_mass(y: np.ndarray) -> float:
    """The value that a large share of the labels have, such as 0 for no claim, or NaN if there is none.

    It must be twice as common as the next value, which the mode of a count is not, and must not be a stand-in.
    """
    values, counts = np.unique(y, return_counts=True)
    commonest = values[counts.argmax(), None]
    runner_up_count = np.sort(counts)[-2:][0]
    is_mass = counts.max() >= max(MASS * len(y), 2 * runner_up_count)
    return commonest[0] if is_mass and not verdicts.stand_ins(commonest, y)[0] else np.nan


def _can_be_audited(rows: Rows, use: np.ndarray) -> bool:
    """Whether there are enough rows in the mask `use`, distinct labels, and groups or times to cross-fit on."""
    if use.sum() < MIN_ROWS or len(np.unique(rows.y)) < 3:
        return False
    units = rows.groups if rows.times is None else rows.times
    return units is None or len(pd.unique(units[use])) >= 2


def _corrected(y: np.ndarray, finding: Finding | None) -> np.ndarray:
    """Subtract the shifts that trusted rows have shown, so that slips are looked for in what is left."""
    return y if finding is None else y - finding.shifts
