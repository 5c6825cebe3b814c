"""The tables on the page of one model, as HTML."""

import pandas as pd

from paris_lightning.basics import pages
from paris_lightning.basics.phrases import exact, rounded
from paris_lightning.diagnostics.auditing import page as audit_page
from paris_lightning.report.model.evidence.comparison import Scores
from paris_lightning.report.model.evidence.effects import Effect
from paris_lightning.report.model.evidence.exceedances import Exceedance
from paris_lightning.report.model.evidence.summary import format_scores, format_total
from paris_lightning.report.model.evidence.tested import Total

MAX_SUSPECTS = 12
SCORE_FORMATS = {"explained": "{:z.1%}", "Gini": "{:z.3f}", "actual / expected": "{:.3f}"}


def scores(scores: Scores) -> str:
    cells = {
        name: column.map(SCORE_FORMATS[name].format) if name in SCORE_FORMATS else format_scores(column)
        for name, column in scores.table.items()
    }
    return _with_row_names(pd.DataFrame(cells, scores.table.index))


def total(total: Total, target: str) -> str:
    actual, expected, low, high = format_total(total)
    cells = {"actual": actual, "expected": expected, f"{total.level:.0%} interval": f"{low} to {high}"}
    return _with_row_names(pd.DataFrame(cells, [f"{total.name} of {target}"]))


def _with_row_names(table: pd.DataFrame) -> str:
    """The table with its index as a first column, which has no heading and aligns left."""
    return pages.table(table.reset_index(names=""), [""])


def exceedances(counts: list[Exceedance], target: str, *, is_censored: bool) -> str:
    lines = [
        {
            "": f"{target} {'above' if count.side > 0 else 'below'} {exact(count.threshold)}",
            "expected": f"{count.promised:,.1f}",
            "likely range": f"{count.low:,.0f} to {count.high:,.0f}",
            "observed": f"{count.observed:,.0f}",
            "drawn": f"{count.drawn:,.0f}",
            "verdict": _verdict(count),
        }
        for count in counts
    ]
    table = pd.DataFrame(lines)
    if not is_censored:
        table = table.drop(columns="drawn")
    return pages.table(table, [""])


def _verdict(count: Exceedance) -> str:
    if count.disagrees:
        return f"{'more' if count.observed > count.high else 'fewer'} than expected"
    return "rests on draws" if count.drawn > count.observed / 2 else "agrees"


def relativities(effects: list[Effect]) -> list[str]:
    """A small table for each input, with a column for each of its levels."""
    tables = []
    for effect in effects:
        cells = [f"{value:.2f}" for value in effect.relativities]
        cells[effect.base] = "1 (base)"
        levels = [effect.column.label(value) for value in effect.values]
        tables += [pages.heading(effect.name, 4), pages.table(pd.DataFrame([cells], columns=levels), [])]
    return tables


def point_errors(errors: pd.DataFrame) -> str:
    return _with_row_names(errors.map(rounded, na_action="ignore").fillna(""))


def audit(table: pd.DataFrame) -> list[str]:
    """The count of each verdict, and the most suspect training labels."""
    table = table[table["part"] == "train"]
    worst = audit_page.worst(table)[:MAX_SUSPECTS]
    worst = worst[["row", "verdict"]].assign(label=worst["y"].map(exact), reason=worst["reason"])
    return [audit_page.counts(table, "left out"), pages.table(worst, ["reason"]) if len(worst) else ""]
