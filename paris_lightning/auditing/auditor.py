"""The audit of a set of rows, which can then also judge rows that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.auditing import reasons
from paris_lightning.auditing.judges import Judge, Robust
from paris_lightning.auditing.slips import KINDS, Slips, Squash
from paris_lightning.auditing.trusted import Finding, Inquiry
from paris_lightning.contracts import Context, Rows
from paris_lightning.models.scaling import markers
from paris_lightning.phrases import counted
from paris_lightning.tails import MASS, TAIL, detect_side, in_tail

FEWEST_ROWS, FEWEST_TRUSTED = 40, 30
SURE, SURE_OF_A_SWAP, DOUBT = 0.5, 3.0, -1.5
"""Log-odds of a slip. A label that could be another row's does little harm, and is how real surprises look too."""
NEAR_MASS = 0.1
"""A label within so many deviations of a mass is never judged, and sets no expectation."""
BEYOND = 2.5
"""A label this many times as far out as the sound ones reach needs less evidence: a typo there ruins a model."""
NEIGHBOURS, MOST_VOUCHED = 5, 2000


@dataclass(frozen=True)
class Audit:
    table: pd.DataFrame
    """`row`, `y`, `expected`, `score`, `verdict` and `reason`, in the order of the rows."""
    notes: list[str]
    case: str = "none"
    """See `Finding`."""

    @property
    def wrong(self) -> np.ndarray:
        return (self.table["verdict"] == "wrong").to_numpy()


class Auditor:
    """Making one audits `rows`, whose `audit` it then holds. The `side` may be "auto"."""

    def __init__(self, rows: Rows, trusted: Rows | None, context: Context, side: str) -> None:
        self.side, self.rows, self.judge, notes = side, rows, None, []
        values, counts = np.unique(rows.y, return_counts=True)
        is_mass = (
            counts.max() >= MASS * len(rows) and len(values) > 20 and values[counts.argmax()] not in markers(rows.y)
        )
        self.mass = values[counts.argmax()] if is_mass else np.nan
        use = rows.y != self.mass
        units = rows.groups if rows.times is None else rows.times
        if use.sum() < FEWEST_ROWS or len(values) < 3 or (units is not None and len(pd.unique(units)) < 2):
            self.audit = Audit(self.judged(rows), ["There are too few different rows to audit their labels."])
            return
        self.squash, finding, inquiry = Squash.fit(rows.y[use]), None, None
        if trusted is not None and len(trusted) < FEWEST_TRUSTED:
            few = counted(len(trusted), "trusted row")
            notes.append(f"{few} cannot steer an audit. It takes {FEWEST_TRUSTED}, and better a few hundred.")
        elif trusted is not None:
            inquiry = Inquiry(rows, replace(trusted, groups=None, times=None), Squash.fit(rows.y), context)
            finding = inquiry.finding()

        context.monitor.status("auditing: learning what each label should be")
        labels = self._corrected(rows.y, finding, inquiry)
        self.judge = Judge.fit(rows, self.squash(labels), context, Robust(delta=0.1), None if use.all() else use)
        expected = self.squash.undone(self.judge.out_of_fold)
        if inquiry and finding and finding.case == "batch":
            checked = self.squash.undone(self.judge.predict(inquiry.trusted.x))
            self.first, finding = finding.batch, inquiry.sharpened(finding, rows, expected, checked)
        self.inquiry, self.finding = inquiry, finding
        labels = self._corrected(rows.y, finding, inquiry, whole=True)
        self.slips, own = Slips.fit(self.squash, rows.x[use], labels[use], expected[use])
        usual = np.ones(len(rows))
        usual[use] = own
        table = self._table(rows, labels, expected, usual, finding, seen=True)
        case = finding.case if finding else "none"
        self.audit = Audit(table, [*notes, *reasons.summary(rows, table, case if finding else None)], case)

    def judged(self, rows: Rows) -> pd.DataFrame:
        """The table for rows that had no part in the fit."""
        if self.judge is None or not len(rows):
            verdicts = np.where(self._extreme(rows.y, self.rows.y), "rare", "ok")
            return _frame(rows, np.full(len(rows), np.median(self.rows.y)), np.zeros(len(rows)), verdicts, "")
        expected, finding = self.squash.undone(self.judge.predict(rows.x)), None
        if self.inquiry and self.finding and self.finding.case == "batch":
            finding = self.inquiry.of_new_rows(self.finding, self.first, rows, expected)
        labels = self._corrected(rows.y, finding, self.inquiry, whole=True)
        return self._table(rows, labels, expected, self.slips.usual(rows.x, expected), finding, seen=False)

    @staticmethod
    def _corrected(y: np.ndarray, finding: Finding | None, inquiry: Inquiry | None, whole: bool = False) -> np.ndarray:
        """Less the error that a batch has given them: as much as is expected, or else the `whole` of it or none."""
        if finding is None or inquiry is None or finding.case not in ("batch", "rows"):
            return y
        errors = finding.batch.shift * (finding.log_odds > 0) if whole and finding.batch else finding.errors
        return y - errors * inquiry.squash.deviation

    def _table(
        self,
        rows: Rows,
        labels: np.ndarray,
        expected: np.ndarray,
        usual: np.ndarray,
        finding: Finding | None,
        seen: bool,
    ) -> pd.DataFrame:
        odds, kinds = self.slips.log_odds(labels, expected, usual)
        # Where no rain is always possible, so is a drizzle.
        at_mass = np.abs(rows.y - self.mass) < NEAR_MASS * self.squash.deviation
        odds = np.where(rows.y == self.mass, -30, np.where(at_mass, np.minimum(odds, -10), odds))
        if seen:
            sound = np.sort(np.abs(rows.y - self.squash.centre)[odds <= np.quantile(odds, 0.5).clip(min=DOUBT)])
            self.reach = BEYOND * sound[-min(len(sound), max(4, len(sound) // 1000))]
        odds += 4.0 * (np.abs(rows.y - self.squash.centre) > self.reach)
        wrong = odds > np.where(kinds == KINDS.index("swap"), SURE_OF_A_SWAP, SURE)
        asked = np.flatnonzero(wrong & (kinds != KINDS.index("stand-in")))
        vouched = asked[self._vouched(rows[asked], self.squash(expected[asked]))]
        wrong[vouched], odds[vouched] = False, np.minimum(odds[vouched], 0)
        doubtful = (odds > DOUBT) | (self.slips.is_far(labels, expected, usual) & ~at_mass)
        why = np.full(len(rows), "", object)
        for row in np.flatnonzero(doubtful):
            why[row] = reasons.of_a_slip(rows.y[row], expected[row], KINDS[kinds[row]], odds[row] > DOUBT)
        why[vouched] += ", but similar rows have such labels too"

        if finding and self.inquiry:
            if finding.expected is not None:
                expected = self.inquiry.squash.centre + self.inquiry.squash.deviation * finding.expected
            suspected = (finding.log_odds > -1) & (finding.case != "none") | finding.dropped
            for row in np.flatnonzero(suspected & ~wrong):
                why[row] = reasons.of_a_pattern(
                    finding.case, rows.y[row], expected[row], finding.errors[row] * self.inquiry.squash.deviation
                )
            odds = np.logaddexp(np.where(wrong, odds, np.minimum(odds - 2, -1)), finding.log_odds)
            wrong, doubtful = wrong | finding.dropped, doubtful | suspected
        rare = self._extreme(rows.y, rows.y[~wrong] if seen else self.rows.y[~self.audit.wrong])
        why[rare & ~wrong & ~doubtful] = "extreme, and borne out by its inputs"
        return _frame(
            rows, expected, odds, np.select([wrong, doubtful, rare], ["wrong", "doubtful", "rare"], "ok"), why
        )

    def _extreme(self, y: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Whether each value lies in the tail of the values `among`, or beyond it."""
        tail, middle = (
            among[in_tail(among, TAIL, detect_side(among) if self.side == "auto" else self.side)],
            np.median(among),
        )
        return (y >= tail[tail > middle].min(initial=np.inf)) | (y <= tail[tail < middle].max(initial=-np.inf))

    def _vouched(self, suspects: Rows, expected: np.ndarray) -> np.ndarray:
        """Whether two of a row's nearest neighbours have a label like its own. Real spikes have, and typos have not."""
        result = np.zeros(len(suspects), bool)
        asked = np.argsort(-np.abs(self.squash(suspects.y)), kind="stable")[:MOST_VOUCHED]
        if not len(asked):
            return result
        from sklearn.neighbors import NearestNeighbors

        search = NearestNeighbors(n_neighbors=min(4 * NEIGHBOURS, len(self.rows)), algorithm="brute").fit(self.rows.x)
        distances, nearest = search.kneighbors(suspects.x[asked])
        own, theirs = self.squash(suspects.y[asked])[:, None], self.squash(self.rows.y[nearest])
        others = (distances > 1e-2) | (theirs != own)  # neither the row itself nor a copy
        like = np.abs(theirs - own) < np.minimum(np.abs(own - expected[asked, None]) / 2, 0.7)
        result[asked] = (like & others & (others.cumsum(1) <= NEIGHBOURS)).sum(1) >= 2
        return result


def _frame(
    rows: Rows, expected: np.ndarray, score: np.ndarray, verdict: np.ndarray, reason: np.ndarray | str
) -> pd.DataFrame:
    columns = {"y": rows.y, "expected": expected, "score": score, "verdict": verdict, "reason": reason}
    return pd.DataFrame({"row": rows.info["row"].to_numpy(), **columns})
