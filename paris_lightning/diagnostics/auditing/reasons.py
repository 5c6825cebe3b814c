"""An audit's findings in plain words. Each text begins with a letter or a digit, so that no spreadsheet runs it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, exact, listed, printable, rounded
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.auditing.typos import DECIMAL_FACTORS

CASES = {
    "none": "The trusted rows agree with the others, or differ from them all alike, so only typos are set aside.",
    "batch": "The trusted rows show a bad batch: some labels are off by a like amount. "
    "Dropping them helped trusted rows that had no say in the choice.",
    "rows": "Dropping the rows that exact deletion ranks first helped trusted rows that had no say in the choice.",
    "drift": "Nearly every label is somewhat off, as from a miscalibrated instrument, "
    "and dropping rows cannot mend that. "
    "The score ranks the labels by their distance from what the trusted rows teach.",
}


class Conversion(NamedTuple):
    """A pair of units that may be mixed up."""

    factor: float
    small: str
    large: str
    hint: str
    """A pattern of column names that hint at these units."""

    def mismatch(self, factor: float) -> float:
        """How far, in logarithms, a positive `factor` is from this conversion in either direction."""
        return abs(abs(np.log(factor)) - np.log(self.factor))


CONVERSIONS = (
    Conversion(2.20462, "pounds", "kilograms", r"kg|kilo|lb|pound|weight|mass"),
    Conversion(1.60934, "kilometres", "miles", r"km|mile|mph|dist|speed"),
    Conversion(2.54, "centimetres", "inches", r"cm|inch|height|length|width"),
    Conversion(3.28084, "feet", "metres", r"f(ee)?t|met[re]"),
    Conversion(3.78541, "litres", "gallons", r"gal|lit[re]|volume"),
    Conversion(7.0, "days", "weeks", r"day|week"),
    Conversion(12.0, "months", "years", r"month|year|(?<![a-z])age"),
    Conversion(24.0, "hours", "days", r"hour|day"),
    Conversion(25.4, "millimetres", "inches", r"mm|inch|rain"),
    Conversion(60.0, "minutes", "hours", r"hour|min|time"),
)
UNIT_TOLERANCE = 0.07
"""How far, in logarithms, a factor may be from a conversion."""
HINTED_TOLERANCE = 0.15
"""The same, if the target's name hints at the conversion."""
MAX_RATIO_MISMATCH = 2.0
"""A reason names a factor only if label / expectation is within this multiple of it."""
MAX_DECIMAL_MISMATCH = 1.5
"""The same for a power of ten."""
MIN_CLUSTER_ROWS = 10


def _hinted_conversions(target: str) -> list[Conversion]:
    return [each for each in CONVERSIONS if re.search(each.hint, target.lower())]


def is_named_unit(factor: float, target: str) -> bool:
    """Whether the factor converts a unit at which the target's name hints, as 2.2 does for `total_kg`."""
    return any(each.mismatch(factor) < UNIT_TOLERANCE for each in _hinted_conversions(target))


def _name_units(factor: float, target: str) -> str | None:
    """Name the mix-up of units that gives this factor, such as "pounds instead of kilograms", if there is one."""
    fitting = [each for each in _hinted_conversions(target) if each.mismatch(factor) < HINTED_TOLERANCE]
    if not fitting:
        fitting = [each for each in CONVERSIONS if each.mismatch(factor) < UNIT_TOLERANCE]
    if not fitting:
        return None
    best = min(fitting, key=lambda conversion: conversion.mismatch(factor))
    return f"{best.small} instead of {best.large}" if factor > 1 else f"{best.large} instead of {best.small}"


def _times(factor: float) -> str:
    """Word a factor, as in "100 times" or "1/2.2 of"."""
    size = max(factor, 1 / factor)
    if size >= 8:
        text = f"{size:,.0f}"
    elif size >= 2:
        text = f"{size:.2g}"
    else:
        text = f"{size:.3g}"
    return f"{text} times" if factor > 1 else f"1/{text} of"


def describe_typo(y: float, expected: float, factor: float, is_sentinel: bool, target: str) -> str:
    """Word why a label is suspect.

    `factor` is 0 if none explains the label. It is named only if the label is about that many times its expectation.
    """
    expectation = f"the expected {rounded(expected)}"
    if is_sentinel or y == 0:
        return f"far from {expectation}: is {y:.10g} a code for a missing value?"
    ratio = y / expected if expected else 0.0
    by_factor = _describe_factor(factor, ratio, expectation, target) if factor else None
    if by_factor:
        return by_factor
    if ratio > 3 or 0 < ratio < 1 / 3:
        return f"{_times(ratio)} {expectation}, far more than such rows usually differ"
    way = "above" if y > expected else "below"
    return f"{rounded(abs(y - expected))} {way} {expectation}, far more than such rows usually are"


def _describe_factor(factor: float, ratio: float, expectation: str, target: str) -> str | None:
    """Word the typo that `factor` stands for, or return None if the label's `ratio` to its expectation is unlike it."""
    mismatch = ratio / factor
    if not 1 / MAX_RATIO_MISMATCH < mismatch < MAX_RATIO_MISMATCH:
        return None
    if factor == -1:
        return f"the negative of about {expectation}: a flipped sign?"
    is_near = abs(np.log(mismatch)) < HINTED_TOLERANCE
    size = _times(factor if is_near else ratio)
    if factor not in DECIMAL_FACTORS:
        cause = _name_units(factor, target) or "another unit"
        return f"{size} {expectation}; others are {_times(factor)} theirs too: {cause}?"
    if not 1 / MAX_DECIMAL_MISMATCH < mismatch < MAX_DECIMAL_MISMATCH:
        return None
    cause = "a misplaced decimal point"
    if factor in (1000, 0.001):
        cause += " or another unit"
    return f"{size} {expectation}: {cause}?"


def describe_lone(limit: float) -> str:
    """Word why a lone label is suspect. `limit` is the next most extreme label."""
    return f"far past the tail of all other labels, which end at {exact(limit)}"


def describe_cell(name: str, value: float, suggested: float, swapped: str | None) -> str:
    """Word why an input is suspect. `swapped` names the column that it may have changed places with."""
    name = printable(name) if name[:1].isalnum() else f"column {printable(name)}"
    reason = f"{name} is {exact(value)}, where its other cells suggest {rounded(suggested)}"
    return f"{reason}: swapped with {printable(swapped)}?" if swapped else reason


def describe_pattern(case: str, expected: float, error: float) -> str:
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
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}"


def note_surprise(table: pd.DataFrame, covered: np.ndarray, for_fit: bool) -> Note:
    """The note on a surprise that recurs. `covered` marks the labels that are off in its way."""
    count = int((covered & table["verdict"].isin(["wrong", "doubtful"])).sum())
    advice = "paris audit writes a table without them" if for_fit else "fit on the table without them"
    text = (
        f"{counted(count, 'label')} are off in the same way. That may be real, so a fit keeps and forecasts them. "
        f"If they are errors, {advice}."
    )
    return Note("audit_recurring", text, rows=count)


def note_lone(lines: pd.DataFrame, limits: np.ndarray, target: str) -> Note:
    """The note on the lone labels, from their `lines` of the audit's table and the `limits` that cap them."""
    places = [f"{exact(y)} in row {row}" for y, row in zip(lines["y"], lines["row"], strict=True)]
    text = (
        f"{target} is {listed(places)}, far past the tail of all other labels. "
        f"A fit reads that as {listed([exact(limit) for limit in np.unique(limits)])}; audit=none takes it as written."
    )
    return Note("audit_lone", text, "warning", rows=lines["row"].tolist())


def summarise(rows: Rows, table: pd.DataFrame, case: str | None) -> list[str]:
    """The notes on a whole audit: what the trusted rows showed, if there were any, and what the wrong rows share."""
    columns = rows.info.filter(["group", "storm"])
    if rows.raw is not None:
        nameable = [isinstance(name, str) and name.isprintable() for name in rows.raw]
        columns = pd.concat([rows.raw.loc[:, nameable], columns], axis=1)
    notes: list[str] = [Note("audit_case", CASES[case], case=case)] if case else []
    return notes + _note_cluster(columns, table)


def _note_cluster(columns: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """A note on the condition that most of the wrong rows meet, if there is one."""
    wrong = (table["verdict"] == "wrong").to_numpy()
    if wrong.sum() < MIN_CLUSTER_ROWS:
        return []
    found = _find_cluster(columns, wrong)
    if found is None:
        return []
    condition, inside = found
    errors = (table["y"] - table["expected"])[inside & wrong]
    typical = errors.median()
    text = f"{len(errors):,} of {wrong.sum():,} suspects have {condition}"
    low, high = sorted([typical / 2, typical * 2])
    if errors.between(low, high).mean() > 0.7:  # most are off by a like amount
        way = "high" if typical > 0 else "low"
        text += f", and read {rounded(abs(typical))} too {way}"
    return [Note("audit_cluster", f"{text}.", condition=condition, rows=len(errors), suspects=int(wrong.sum()))]


def _find_cluster(columns: pd.DataFrame, wrong: np.ndarray) -> tuple[str, np.ndarray] | None:
    """Find the condition, as text and mask, that best tells the wrong rows from the others, if it does so clearly.

    It must cover 60% of the wrong rows, twice its share of all rows, and exceed that share by five standard errors.
    """
    best_excess = 0.0
    found = None
    for name, column in columns.items():
        for condition, meets in _conditions(printable(str(name)), column, wrong):
            inside = meets.to_numpy(bool, na_value=False)
            covered = inside[wrong].mean()
            share = inside.mean()
            excess = covered - share
            standard_error = np.sqrt(share * (1 - share) / wrong.sum())
            is_clear = covered >= max(0.6, 2 * share) and excess > 5 * standard_error
            if is_clear and excess > best_excess:
                best_excess = excess
                found = (condition, inside)
    return found


def _conditions(name: str, column: pd.Series, wrong: np.ndarray) -> Iterator[tuple[str, pd.Series]]:
    """Yield conditions as text and mask: the suspects' commonest value, and ranges that hold most of them."""
    suspect_values = column[wrong].dropna()
    if suspect_values.empty:
        return
    is_ordered = column.dtype.kind in "fiuM"  # numbers and dates
    if not is_ordered:
        column = column.astype(str)
        suspect_values = suspect_values.astype(str)
    commonest = suspect_values.mode().iloc[0]
    yield f"{name} = {_format_cell(commonest)}", column == commonest
    if not is_ordered:
        return
    for share in (0.02, 0.1):
        low = suspect_values.quantile(share, interpolation="nearest")
        high = suspect_values.quantile(1 - share, interpolation="nearest")
        yield f"{name} ≥ {_format_cell(low)}", column >= low
        yield f"{name} ≤ {_format_cell(high)}", column <= high
        yield f"{name} from {_format_cell(low)} to {_format_cell(high)}", column.between(low, high)


def _format_cell(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))[:60]
