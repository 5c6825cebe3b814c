"""An audit's findings in plain words. Each text begins with a letter or a digit, so that no spreadsheet runs it."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from paris_lightning.auditing.slips import DECIMAL
from paris_lightning.basics.phrases import printable
from paris_lightning.contracts import Rows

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
"""The smaller unit, the larger one, and what a column's name may say of them."""
FITS, FITS_A_NAME, FITS_A_LABEL = 0.07, 0.15, 2.0
"""How near a fitted factor must be to a pair's; if the name hints at the pair; and how near one label's ratio."""


def rounded(value: float) -> str:
    """Three digits, but a whole number below 100,000 in full. Four digits take no comma, since they may be a year."""
    return exact(round(value) if 1000 <= abs(value) < 100_000 else float(f"{value:.3g}"))


def exact(value: float) -> str:
    return f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:.10g}"


def units(factor: float, target: str) -> str | None:
    """For instance "pounds instead of kilograms"."""
    size = max(factor, 1 / factor)
    hinted = [own for own, (*_, hint) in UNITS.items() if re.search(hint, target.lower())]
    fitting = [own for own in UNITS if abs(np.log(size / own)) < (FITS_A_NAME if own in hinted else FITS)]
    if not fitting:
        return None
    small, large, _ = UNITS[min(fitting, key=lambda own: (own not in hinted, abs(np.log(size / own))))]
    return f"{small} instead of {large}" if factor > 1 else f"{large} instead of {small}"


def _times(factor: float) -> str:
    size = max(factor, 1 / factor)
    text = f"{size:,.0f}" if size >= 8 else f"{size:.2g}" if size >= 2 else f"{size:.3g}"
    return f"{text} times" if factor > 1 else f"1/{text} of"


def of_a_slip(y: float, expected: float, factor: float | None, stand_in: bool, target: str) -> str:
    """A factor is named only where the label is about that many times its expectation."""
    usual, ratio = f"the expected {rounded(expected)}", y / expected if expected else 0.0
    if stand_in or y == 0:
        return f"far from {usual}: is {y:.10g} a stand-in for no value?"
    if factor and 1 / FITS_A_LABEL < ratio / factor < FITS_A_LABEL:
        near = abs(np.log(ratio / factor)) < FITS_A_NAME
        if factor == -1:
            return f"the negative of about {usual}: a flipped sign?"
        if factor not in DECIMAL:
            cause = units(factor, target) or "another unit"
            return f"{_times(factor if near else ratio)} {usual}; others are {_times(factor)} theirs too: {cause}?"
        if near or 1 / 1.5 < ratio / factor < 1.5:
            cause = "a slipped decimal point" + " or another unit" * (factor in (1000, 0.001))
            return f"{_times(factor if near else ratio)} {usual}: {cause}?"
    if ratio > 3 or 0 < ratio < 1 / 3:
        return f"{_times(ratio)} {usual}, far more than such rows usually differ"
    way = "above" if y > expected else "below"
    return f"{rounded(abs(y - expected))} {way} {usual}, far more than such rows usually are"


def of_a_cell(name: str, value: float, suggested: float, swapped: str | None) -> str:
    name = "column " * (not name[:1].isalnum()) + printable(name)
    reason = f"{name} is {exact(value)}, where its other cells suggest {rounded(suggested)}"
    return f"{reason}: swapped with {printable(swapped)}?" if swapped else reason


def of_a_pattern(case: str, expected: float, error: float) -> str:
    way = "high" if error > 0 else "low"
    if case == "drift":
        return f"about {rounded(abs(error))} too {way}, going by the trusted rows"
    if case == "batch":
        return f"one of a batch of similar rows that read too {way}: expected {rounded(expected)}"
    return f"the trusted rows are predicted better without it: expected {rounded(expected)}"


def share_of_total(table: pd.DataFrame) -> str:
    """What the wrong rows hold of all labels' sum, taken without their signs."""
    sizes = table["y"].abs()
    share = sizes[table["verdict"] == "wrong"].sum() / (sizes.sum() or 1)
    return "under 0.1%" if 0 < share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def summary(rows: Rows, table: pd.DataFrame, case: str | None) -> list[str]:
    columns = rows.info.filter(["group", "storm"])
    columns = (
        columns
        if rows.raw is None
        else pd.concat(
            [rows.raw.loc[:, [isinstance(name, str) and name.isprintable() for name in rows.raw]], columns], axis=1
        )
    )
    return [*([CASES[case]] if case else []), *cluster(columns, table)]


def cluster(columns: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """A sentence on the one condition that best tells the wrong rows from the others, if it does so clearly."""
    wrong = (table["verdict"] == "wrong").to_numpy()
    if wrong.sum() < 10:
        return []
    best, found = 0.0, None
    for name, column in columns.items():
        for condition, inside in _conditions(printable(str(name)), column, wrong):
            covered, share = inside[wrong].mean(), inside.mean()
            clear = covered >= max(0.6, 2 * share) and covered - share > 5 * np.sqrt(share * (1 - share) / wrong.sum())
            if clear and covered - share > best:
                best, found = covered - share, (condition, inside & wrong)
    if found is None:
        return []
    errors = (table["y"] - table["expected"])[found[1]]
    way = "high" if errors.median() > 0 else "low"
    alike = errors.between(*sorted([errors.median() / 2, errors.median() * 2])).mean() > 0.7
    size = f", and read {rounded(abs(errors.median()))} too {way}" * bool(alike)
    return [f"{len(errors):,} of {wrong.sum():,} suspects have {found[0]}{size}."]


def _conditions(name: str, column: pd.Series, wrong: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The suspects' commonest value, and the ranges that hold most of them."""
    own = column[wrong].dropna()
    if own.empty:
        return
    if column.dtype.kind not in "fiuM":
        column, own = column.astype(str), own.astype(str)
    commonest = own.mode().iloc[0]
    yield f"{name} = {_spelled(commonest)}", (column == commonest).to_numpy(bool, na_value=False)
    for share in (0.02, 0.1) if column.dtype.kind in "fiuM" else ():
        low, high = (own.quantile(level, interpolation="nearest") for level in (share, 1 - share))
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
