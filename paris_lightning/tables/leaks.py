"""Inputs that give the target away. A plain leak is left out, and one that may be a strong input gets a warning."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Rows
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.identifiers import ENOUGH

SAMPLE_ROWS = 5000
COPY_CORRELATION = 0.99995
"""A column whose correlation with the target is stronger is a copy: they differ by under 1% of a deviation."""
LEAK_CORRELATION = 0.9995
"""From this correlation on a column is suspect, though yesterday's price or a second gauge can reach it."""
PAIR_ROWS = 200
PAIR_COLUMNS = 100
"""Pairs of columns that leak the target together are sought in so many of the first rows and columns."""
MIN_CLAIMS = 10
"""A column is compared with the target's zeros only if so many labels are 0, and so many are not."""
MAX_UNMARKED_SHARE = 0.01
MIN_AGREEMENT = 0.7
"""A column marks the claims if it is 0 for hardly any, and agrees so often otherwise. Some claims cost nothing."""
MIN_ZERO_SHARE = 0.5
MIN_ZERO_SHARE_FOR_FLAG = 0.75
"""With fewer zeros among the labels, a column that marks the others may be known ahead, as opening hours are."""


def find_plain_leaks(rows: Rows, protected: Sequence[str]) -> dict[str, str]:
    """The columns to leave out, each with what it is. None is `protected`, and at least one column stays."""
    assert rows.raw is not None
    numbers = _numbers(rows.raw.drop(columns=list(protected), errors="ignore"))
    correlations = _correlations(numbers, rows.y)
    leaks = dict.fromkeys(correlations.index[correlations > COPY_CORRELATION], "is a copy of {}")
    claimed = rows.y != 0
    has_claims = min(claimed.sum(), (~claimed).sum()) >= MIN_CLAIMS
    for name in numbers if has_claims else []:
        if _marks_claims(numbers[name].fillna(0).to_numpy(float), claimed):
            leaks.setdefault(name, "is 0 wherever {} is 0, and is known only with it")
    has_other_inputs = any(name not in leaks and not name.endswith(WRITTEN) for name in rows.raw)
    return leaks if has_other_inputs else {}


def without(rows: Rows, leaks: dict[str, str]) -> Rows:
    assert rows.raw is not None
    return replace(rows, raw=rows.raw.drop(columns=list(leaks))) if leaks else rows


def left_out_notes(leaks: dict[str, str], target: str) -> list[str]:
    if not leaks:
        return []
    names = list(leaks)
    causes = "; ".join(f"{name} {cause.format(target)}" for name, cause in leaks.items())
    text = f"Left out as a leak: {causes}. If that is known when you predict, set data.numeric=[{','.join(names)}]."
    return [Note("leak", text, "warning", columns=names)]


def leak_notes(train: Rows, inputs: list[str], target: str) -> list[str]:
    """A warning on the `inputs` that stay, and from which the target can be read off."""
    assert train.raw is not None
    numbers = _numbers(train.raw[inputs])
    correlations = _correlations(numbers, train.y)
    leaking = list(correlations.index[correlations > LEAK_CORRELATION])
    if not leaking and len(correlations):
        sample = _sample(len(train))
        first_rows = numbers[correlations.index[:PAIR_COLUMNS]].iloc[sample].iloc[:PAIR_ROWS].astype(float)
        leaking = _find_leaking_pair(first_rows, train.y[sample][:PAIR_ROWS], tolerance=1e-4 * train.y.std())
    if not leaking:
        return []
    text = (
        f"Warning: {target} can be read off {' and '.join(leaking)}. If that is not known when you predict, "
        f"set data.ignore=[{','.join(leaking)}]."
    )
    return [Note("leak", text, "warning", columns=leaking)]


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.select_dtypes(include="number", exclude="timedelta")


def _sample(rows: int) -> slice:
    return slice(None, None, rows // SAMPLE_ROWS + 1)


def _correlations(numbers: pd.DataFrame, y: np.ndarray) -> pd.Series:
    """For each column that varies, the stronger of its Pearson and Spearman correlations with the target.

    The target's zeros are left out if they are most of it, since ties alone would bring ranks into agreement. Ranks
    say nothing either if the labels only rise or only fall, as they do along any column that rises with time.
    """
    if np.mean(y == 0) >= MIN_ZERO_SHARE:
        numbers = numbers[y != 0]
        y = y[y != 0]
    sample = _sample(len(y))
    numbers = numbers.iloc[sample].reset_index(drop=True)
    target = pd.Series(y[sample])
    is_informative = (numbers.count() >= ENOUGH) & (numbers.nunique() > 1)
    if target.nunique() < 5 or not is_informative.any():
        return pd.Series(dtype=float)
    numbers = numbers.loc[:, is_informative].astype(float)
    targets = numbers.where(numbers.isna(), target, axis=0)  # the target beside each column's known cells
    with np.errstate(all="ignore"):
        pearson = numbers.corrwith(targets).abs()
        spearman = numbers.rank().corrwith(targets.rank()).abs()  # pandas's own would import scipy.stats
    is_sorted = target.is_monotonic_increasing or target.is_monotonic_decreasing
    return np.fmax(pearson, spearman.clip(upper=COPY_CORRELATION) if is_sorted else spearman)


def _marks_claims(column: np.ndarray, claimed: np.ndarray) -> bool:
    """Whether the column is other than 0 just where the label is, as the count of claims is for their cost.

    A flag that is set where the label is 0, such as a shop's `closed`, is the reverse, and never counts. A column
    that is neither a count nor a flag is weaker evidence, so a single claim that it misses clears it.
    """
    marked = column != 0
    if (~marked[claimed]).mean() > MAX_UNMARKED_SHARE:
        return False
    if min(claimed[marked].mean(), (~marked[~claimed]).mean()) < MIN_AGREEMENT:
        return False
    zero_share = (~claimed).mean()
    if not np.ptp(column[marked]):
        return bool(zero_share >= MIN_ZERO_SHARE_FOR_FLAG)
    marks_every_claim = marked[claimed].all()
    return _counts_events(column) or bool(marks_every_claim and zero_share >= MIN_ZERO_SHARE)


def _counts_events(column: np.ndarray) -> bool:
    """Whether it holds 1, 2 and so on. Where most rows have no event, 1 is the commonest count, unlike in a rating."""
    values, frequencies = np.unique(column[column != 0], return_counts=True)
    if values[:2].tolist() != [1, 2] or (values % 1).any():
        return False
    return bool(frequencies.argmax() == 0 or np.mean(column == 0) < MIN_ZERO_SHARE)


def _find_leaking_pair(numbers: pd.DataFrame, y: np.ndarray, tolerance: float) -> list[str]:
    """Return the first two columns whose sum or difference has the size of `y` in nearly all rows, if any do."""
    target_size = np.abs(y)

    def matches_target(values: np.ndarray) -> bool:
        return bool((np.abs(np.abs(values) - target_size) <= tolerance).mean() > 0.98)

    for one, other in combinations(numbers, 2):
        a = numbers[one].to_numpy()
        b = numbers[other].to_numpy()
        if matches_target(a + b) or matches_target(a - b):
            return [one, other]
    return []
