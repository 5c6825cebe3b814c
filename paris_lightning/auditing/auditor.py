"""The audit of a set of rows, in three steps: expectation, evidence, verdicts. It can then judge further rows too."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.auditing import neighbours, reasons, verdicts
from paris_lightning.auditing.expectation import Expectation
from paris_lightning.auditing.slips import Slips
from paris_lightning.auditing.trusted import FEWEST_TRUSTED, Finding, Inquiry
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Context, Rows
from paris_lightning.tails import MASS, TAIL, detect_side, in_tail
from paris_lightning.uncertainty.calibration import Learned

FEWEST_ROWS = 40
NO_SLIP = -30.0
"""The score of a label that is never judged."""


@dataclass(frozen=True)
class Audit:
    table: pd.DataFrame
    """`row`, `y`, `expected`, `score`, `verdict`, `reason` and `column`, in the order of the rows."""
    notes: list[str]
    case: str = "none"
    """See `Finding`."""
    bounded: np.ndarray | None = None
    """The labels, with the pull of the doubtful ones bounded."""

    @property
    def wrong(self) -> np.ndarray:
        return (self.table["verdict"] == "wrong").to_numpy()


class Auditor:
    """Making one audits `rows`, whose `audit` it then holds. The `side` may be "auto"."""

    def __init__(self, rows: Rows, trusted: Rows | None, context: Context, side: str, target: str = "y") -> None:
        self.side, self.rows, self.target, notes = side, rows, target, []
        self.expectation: Expectation | None = None
        values, counts = np.unique(rows.y, return_counts=True)
        commonest = values[counts.argmax(), None]
        is_mass = counts.max() >= max(MASS * len(rows), 2 * np.sort(counts)[-2:][0])  # not just the peak of a count
        self.mass = commonest[0] if is_mass and not verdicts.stand_ins(commonest, rows.y)[0] else np.nan
        use = rows.y != self.mass
        units = rows.groups if rows.times is None else rows.times
        if use.sum() < FEWEST_ROWS or len(values) < 3 or (units is not None and len(pd.unique(units[use])) < 2):
            self.audit = Audit(self.judged(rows), ["There are too few different rows to judge their labels."])
            return
        self.inquiry, self.finding = None, None
        if trusted is not None and len(trusted) < FEWEST_TRUSTED:
            few = counted(len(trusted), "trusted row")
            notes.append(f"{few} cannot steer an audit. It takes {FEWEST_TRUSTED}, and better a few hundred.")
        elif trusted is not None:
            self.inquiry = Inquiry(rows, replace(trusted, groups=None, times=None), context)
            self.finding = self.inquiry.finding()

        context.monitor.status("auditing: learning what each label should be")
        labels = rows.y - (self.finding.errors if self.finding and self.finding.case != "drift" else 0)
        self.expectation, quantiles = Expectation.fit(replace(rows, y=labels), use, context)
        if self.inquiry and self.finding and self.finding.case == "batch":
            checked = self.expectation(self.inquiry.trusted.x)[:, 1]
            self.finding = self.inquiry.sharpened(self.finding, rows, quantiles[:, 1], checked)
        self.slips = Slips.fit(_mended(rows.y, self.finding)[use], quantiles[use], self.expectation.warp)
        table, bounded = self._table(rows, quantiles, self.finding)
        case = self.finding.case if self.finding else None
        self.audit = Audit(table, [*notes, *reasons.summary(rows, table, case)], case or "none", bounded)

    @property
    def reusable(self) -> Learned | None:
        """The expectation's head, unless it has seen a row that is now set aside."""
        return self.expectation.learned if self.expectation and not self.audit.wrong.any() else None

    def judged(self, rows: Rows) -> pd.DataFrame:
        """The table for rows that had no part in the fit."""
        if self.expectation is None or not len(rows):
            return self._frame(rows, np.median(self.rows.y), 0.0, np.full(len(rows), "unjudged"), "")
        quantiles, finding = self.expectation(rows.x), None
        if self.inquiry and self.finding and self.finding.case == "batch":
            finding = self.inquiry.of_new_rows(self.finding, rows, quantiles[:, 1])
        return self._table(rows, quantiles, finding)[0]

    def _table(self, rows: Rows, quantiles: np.ndarray, finding: Finding | None) -> tuple[pd.DataFrame, np.ndarray]:
        """Also the bounded labels."""
        labels, expected, use = _mended(rows.y, finding), quantiles[:, 1], rows.y != self.mass
        own, reading = np.flatnonzero(use), self.slips.read(labels[use], quantiles[use])

        def vouch(suspects: np.ndarray) -> np.ndarray:
            return neighbours.vouched(rows[own[suspects]], expected[own[suspects]], self.rows, self.slips.warp)

        tail = self._extreme(labels, self.rows.y)
        found = verdicts.decide(
            labels[use],
            expected[use],
            reading,
            self.slips,
            tail[use],
            vouch,
            None if rows.dates is None else rows.dates[use],
        )
        (wrong, doubtful), score = np.zeros((2, len(rows)), bool), np.full(len(rows), NO_SLIP)
        bounded, why = rows.y.copy(), np.full(len(rows), "", object)
        wrong[use], doubtful[use], score[use] = found.wrong, found.doubtful, found.score.clip(NO_SLIP)
        bounded[own[found.doubtful]] = found.bounded[found.doubtful]
        for place in np.flatnonzero(found.wrong | found.doubtful):
            factor, row = reading.factors[place] if found.by_factor[place] else None, own[place]
            why[row] = reasons.of_a_slip(rows.y[row], expected[row], factor, found.stand_in[place], self.target)
        why[own[found.vouched]] += ", but similar rows have such labels too"

        if finding:
            expected = expected if finding.expected is None else finding.expected
            for row in np.flatnonzero((finding.suspected | finding.dropped) & ~wrong):
                why[row] = reasons.of_a_pattern(finding.case, expected[row], finding.errors[row])
            score = verdicts.joined_scores(score, wrong, finding.log_odds)
            wrong, doubtful = wrong | finding.dropped, doubtful | finding.suspected
        rare = self._extreme(rows.y, rows.y[~wrong] if rows is self.rows else self.rows.y[~self.audit.wrong])
        why[rare & ~wrong & ~doubtful] = "extreme, and likely enough for such a row"
        verdict = np.select([wrong, doubtful, rare], verdicts.VERDICTS[:3], "ok")
        return self._frame(rows, expected, score, verdict, why), bounded

    def _extreme(self, y: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Whether each value lies in the tail of the values `among`, or beyond it."""
        side, middle = detect_side(among) if self.side == "auto" else self.side, np.median(among)
        tail = among[in_tail(among, TAIL, side)]
        return (y >= tail[tail > middle].min(initial=np.inf)) | (y <= tail[tail < middle].max(initial=-np.inf))

    def _frame(self, rows: Rows, expected: object, score: object, verdict: np.ndarray, reason: object) -> pd.DataFrame:
        column = np.where(np.isin(verdict, ["wrong", "doubtful"]), self.target, "")
        columns = {"expected": expected, "score": score, "verdict": verdict, "reason": reason, "column": column}
        return pd.DataFrame({"row": rows.info["row"].to_numpy(), "y": rows.y, **columns})


def _mended(y: np.ndarray, finding: Finding | None) -> np.ndarray:
    """Less the error that trusted rows have shown them to have, so that slips are looked for in what is left."""
    return y if finding is None else y - finding.shifts
