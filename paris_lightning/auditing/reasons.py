"""An audit's findings in plain words. Each text begins with a letter or a digit, so that no spreadsheet runs it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.phrases import printable

CASES = {
    "none": "The trusted rows agree with the others: dropping rows did not help them, so only slips are set aside.",
    "batch": "The trusted rows show a bad batch: some labels are off by a like amount. "
    "Dropping them helped trusted rows that had no say in the choice.",
    "rows": "Dropping the rows that exact deletion ranks first helped trusted rows that had no say in the choice.",
    "drift": "Nearly every label is somewhat off, as from a miscalibrated instrument, "
    "and dropping rows cannot mend that. "
    "The score ranks the labels by their distance from what the trusted rows teach.",
}


def rounded(value: float) -> str:
    """Three digits, with no exponent for everyday sizes."""
    return f"{float(f'{value:.3g}'):,.10g}"


def of_a_slip(y: float, expected: float, kind: str | float, likely: bool) -> str:
    usual = f"the expected {rounded(expected)}"
    if likely and (kind == "stand-in" or y == 0 or (set(f"{abs(y):.10g}") <= {"9", "."} and abs(y) >= 99)):
        return f"far from {usual}: is {y:.10g} a stand-in for no value?"
    if likely and kind == -1:
        return f"the negative of about {usual}: a flipped sign?"
    if likely and isinstance(kind, float):
        times = f"{kind:,.0f} times" if kind > 1 else f"1/{1 / kind:,.0f} of"
        return f"{times} {usual}: a slipped decimal point{' or another unit' * (kind in (1000, 0.001))}?"
    way = "above" if y > expected else "below"
    return f"{rounded(abs(y - expected))} {way} {usual}, far more than such rows usually are"


def of_a_pattern(case: str, y: float, expected: float, error: float) -> str:
    way = "high" if error > 0 else "low"
    if case == "drift":
        return f"about {rounded(abs(error))} too {way}, going by the trusted rows"
    if case == "batch":
        return f"one of a batch of similar rows that read too {way}: expected {rounded(expected)}"
    return f"the trusted rows are predicted better without it: expected {rounded(expected)}"


def summary(rows: Rows, table: pd.DataFrame, case: str | None) -> list[str]:
    columns = rows.info.filter(["group", "storm"])
    columns = (
        columns
        if rows.raw is None
        else pd.concat([rows.raw.loc[:, [isinstance(name, str) for name in rows.raw]], columns], axis=1)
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
