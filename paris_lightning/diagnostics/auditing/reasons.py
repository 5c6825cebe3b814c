"""An audit's findings in plain words. Each text begins with a letter or a digit, so that no spreadsheet runs it."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import printable
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.auditing.slips import DECIMAL_FACTORS

CASES = {
    "none": "The trusted rows agree with the others: dropping rows did not help them, so only slips are set aside.",
    "batch": "The trusted rows show a bad batch: some labels are off by a like amount. "
    "Dropping them helped trusted rows that had no say in the choice.",
    "rows": "Dropping the rows that exact deletion ranks first helped trusted rows that had no say in the choice.",
    "drift": "Nearly every label is somewhat off, as from a miscalibrated instrument, "
    "and dropping rows cannot mend that. "
    "The score ranks the labels by their distance from what the trusted rows teach.",
}


UNITS = {
    2.20462: ("pounds", "kilograms", r"kg|kilo|lb|pound|weight|mass"),
    1.60934: ("kilometres", "miles", r"km|mile|mph|dist|speed"),
    2.54: ("centimetres", "inches", r"cm|inch|height|length|width"),
    3.28084: ("feet", "metres", r"f(ee)?t|met[re]"),
    3.78541: ("litres", "gallons", r"gal|lit[re]|volume"),
    7.0: ("days", "weeks", r"day|week"),
    12.0: ("months", "years", r"month|year|age"),
    24.0: ("hours", "days", r"hour|day"),
    25.4: ("millimetres", "inches", r"mm|inch|rain"),
    60.0: ("minutes", "hours", r"hour|min|time"),
}
"""For each conversion factor: the smaller unit, the larger one, and a pattern of column names that hint at them."""
UNIT_TOLERANCE, HINTED_TOLERANCE = 0.07, 0.15
"""How far, in logarithms, a factor may be from a pair of units: in general, and if the target's name hints at it."""
MAX_RATIO_MISMATCH = 2.0
"""A reason names a factor only if label / expectation is within this multiple of it."""


def rounded(value: float) -> str:
    """Format to three digits, but a whole number below 100,000 in full. Four digits take no comma: they may be a
    year.
    """
    return exact(round(value) if 1000 <= abs(value) < 100_000 else float(f"{value:.3g}"))


def exact(value: float) -> str:
    """Format to ten digits, with commas from 10,000 up."""
    return f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:.10g}"


def units(factor: float, target: str) -> str | None:
    """Name the mix-up of units that gives this factor, such as "pounds instead of kilograms", if there is one."""
    size = max(factor, 1 / factor)
    hinted = [conversion for conversion, (*_, hint) in UNITS.items() if re.search(hint, target.lower())]
    fitting = [
        conversion
        for conversion in UNITS
        if abs(np.log(size / conversion)) < (HINTED_TOLERANCE if conversion in hinted else UNIT_TOLERANCE)
    ]
    if not fitting:
        return None
    small, large, _ = UNITS[
        min(fitting, key=lambda conversion: (conversion not in hinted, abs(np.log(size / conversion))))
    ]
    return f"{small} instead of {large}" if factor > 1 else f"{large} instead of {small}"


def _times(factor: float) -> str:
    size = max(factor, 1 / factor)
    text = f"{size:,.0f}" if size >= 8 else f"{size:.2g}" if size >= 2 else f"{size:.3g}"
    return f"{text} times" if factor > 1 else f"1/{text} of"


def of_a_slip(y: float, expected: float, factor: float | None, stand_in: bool, target: str) -> str:
    """Word why a label is suspect. `factor` is named only if the label is about that many times its expectation."""
    expectation = f"the expected {rounded(expected)}"
    ratio = y / expected if expected else 0.0
    if stand_in or y == 0:
        return f"far from {expectation}: is {y:.10g} a stand-in for no value?"
    if factor and 1 / MAX_RATIO_MISMATCH < ratio / factor < MAX_RATIO_MISMATCH:
        near = abs(np.log(ratio / factor)) < HINTED_TOLERANCE
        if factor == -1:
            return f"the negative of about {expectation}: a flipped sign?"
        if factor not in DECIMAL_FACTORS:
            cause = units(factor, target) or "another unit"
            return (
                f"{_times(factor if near else ratio)} {expectation}; others are {_times(factor)} theirs too: {cause}?"
            )
        if near or 1 / 1.5 < ratio / factor < 1.5:
            cause = "a slipped decimal point"
            if factor in (1000, 0.001):
                cause += " or another unit"
            return f"{_times(factor if near else ratio)} {expectation}: {cause}?"
    if ratio > 3 or 0 < ratio < 1 / 3:
        return f"{_times(ratio)} {expectation}, far more than such rows usually differ"
    way = "above" if y > expected else "below"
    return f"{rounded(abs(y - expected))} {way} {expectation}, far more than such rows usually are"


def of_a_cell(name: str, value: float, suggested: float, swapped: str | None) -> str:
    """Word why an input is suspect. `swapped` names the column that it may have changed places with."""
    name = printable(name) if name[:1].isalnum() else f"column {printable(name)}"
    reason = f"{name} is {exact(value)}, where its other cells suggest {rounded(suggested)}"
    return f"{reason}: swapped with {printable(swapped)}?" if swapped else reason


def of_a_pattern(case: str, expected: float, error: float) -> str:
    """Word why a label is suspect under a `Finding` of this `case`."""
    way = "high" if error > 0 else "low"
    if case == "drift":
        return f"about {rounded(abs(error))} too {way}, going by the trusted rows"
    if case == "batch":
        return f"one of a batch of similar rows that read too {way}: expected {rounded(expected)}"
    return f"the trusted rows are predicted better without it: expected {rounded(expected)}"


def share_of_total(table: pd.DataFrame) -> str:
    """The wrong rows' share of the sum of all absolute labels, as a percentage."""
    sizes = table["y"].abs()
    share = sizes[table["verdict"] == "wrong"].sum() / (sizes.sum() or 1)
    return "under 0.1%" if 0 < share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def summary(rows: Rows, table: pd.DataFrame, case: str | None) -> list[str]:
    """The notes on a whole audit: what the trusted rows showed, if there were any, and what the wrong rows share."""
    columns = rows.info.filter(["group", "storm"])
    if rows.raw is not None:
        nameable = [isinstance(name, str) and name.isprintable() for name in rows.raw]
        columns = pd.concat([rows.raw.loc[:, nameable], columns], axis=1)
    notes: list[str] = [Note("audit_case", CASES[case], case=case)] if case else []
    return notes + cluster(columns, table)


def cluster(columns: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """A note on the one condition that best tells the wrong rows from the others, if it does so clearly.

    It must cover 60% of the wrong rows, twice its share of all rows, and exceed that share by five standard
    errors.
    """
    wrong = (table["verdict"] == "wrong").to_numpy()
    if wrong.sum() < 10:
        return []
    best = 0.0
    found = None
    for name, column in columns.items():
        for condition, inside in _conditions(printable(str(name)), column, wrong):
            covered = inside[wrong].mean()
            share = inside.mean()
            clear = covered >= max(0.6, 2 * share) and covered - share > 5 * np.sqrt(share * (1 - share) / wrong.sum())
            if clear and covered - share > best:
                best = covered - share
                found = (condition, inside & wrong)
    if found is None:
        return []
    condition, matching = found
    errors = (table["y"] - table["expected"])[matching]
    typical = errors.median()
    text = f"{len(errors):,} of {wrong.sum():,} suspects have {condition}"
    if errors.between(*sorted([typical / 2, typical * 2])).mean() > 0.7:  # most are off by a like amount
        text += f", and read {rounded(abs(typical))} too {'high' if typical > 0 else 'low'}"
    return [Note("audit_cluster", f"{text}.", condition=condition, rows=len(errors), suspects=int(wrong.sum()))]


def _conditions(name: str, column: pd.Series, wrong: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield candidate conditions, as text and mask: the suspects' commonest value, and ranges that hold most of
    them.
    """
    suspect_values = column[wrong].dropna()
    if suspect_values.empty:
        return
    if column.dtype.kind not in "fiuM":
        column = column.astype(str)
        suspect_values = suspect_values.astype(str)
    commonest = suspect_values.mode().iloc[0]
    yield f"{name} = {_spelled(commonest)}", (column == commonest).to_numpy(bool, na_value=False)
    for share in (0.02, 0.1) if column.dtype.kind in "fiuM" else ():
        low, high = (suspect_values.quantile(level, interpolation="nearest") for level in (share, 1 - share))
        yield f"{name} ≥ {_spelled(low)}", (column >= low).to_numpy(bool, na_value=False)
        yield f"{name} ≤ {_spelled(high)}", (column <= high).to_numpy(bool, na_value=False)
        yield (
            f"{name} from {_spelled(low)} to {_spelled(high)}",
            column.between(low, high).to_numpy(bool, na_value=False),
        )


def _spelled(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))[:60]
