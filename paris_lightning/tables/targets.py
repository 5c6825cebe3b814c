"""What a table's labels show by themselves: sentinel values, the rare side, and the range that they keep to."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.scaling import Scale, markers
from paris_lightning.basics.tails import TAIL, detect_side, in_tail
from paris_lightning.contracts import Bounds, Dataset
from paris_lightning.tables.table import Table

MIN_TREND_ROWS = 30
MIN_LIMITS_REACHED = 3
"""An input is the labels' limit only if they reach it at so many different values."""


def mask_sentinel_labels(table: Table, target: str, keep: bool) -> tuple[Table, list[float], list[str]]:
    """Return the table with NaN for the labels that are sentinel values, those values, and notes on the labels.

    A far, repeated label such as -200 means "missing" if an input has the same sentinel value. If none has, it stays,
    with the warning "unclear_marker", on which a command stops. A label at its row's limit is real, and with `keep`
    every label is.
    """
    y = table.y
    sentinels = []
    notes = []
    suspects = [] if keep else markers(y[np.isfinite(y)], liberal=False)
    for value in suspects:
        inputs = [column.to_numpy(float) for _, column in table.frame.select_dtypes("number").items()]
        if any(_is_at_limit(value, y, column) for column in inputs):
            continue
        if any(value in markers(column[~np.isnan(column)]) for column in inputs):
            sentinels.append(value)
            text = f"{value:.10g} read as missing in {target} (data.numeric=[{target}] keeps it)."
            notes.append(Note("marker", text, "warning", value=value))
        else:
            count = int((y == value).sum())
            text = f"{target} is {value:.10g} in {counted(count, 'row')}, far from its other values."
            notes.append(Note("unclear_marker", text, "warning", value=value, rows=count))
    y = np.where(np.isin(y, sentinels), np.nan, y)
    return replace(table, y=y), sentinels, [*label_notes(y, target), *notes]


def _is_at_limit(value: float, y: np.ndarray, limits: np.ndarray) -> bool:
    """Whether an input is a limit that no label passes and many reach, and every label of this `value` is at it."""
    reached = np.unique(y[y == limits])
    return len(reached) >= MIN_LIMITS_REACHED and not (y > limits).any() and bool((limits[y == value] == value).all())


def label_notes(y: np.ndarray, target: str) -> list[str]:
    """Return notes on the rows with no label, and on labels that look like sentinel values but are kept."""
    notes: list[str] = []
    if skipped := int(np.isnan(y).sum()):
        notes.append(Note("unlabelled", f"Skipped {counted(skipped, 'row')} with no {target}.", rows=skipped))
    if skipped < len(y):
        suspects = y[Scale.fit(y).stand_ins(y)]
        values, counts = np.unique(suspects, return_counts=True)
        for value, count in zip(values, counts, strict=True):
            text = (
                f"{target} is {value:.10g} in {counted(count, 'row')}, taken as real. "
                f"If it means missing, set data.missing=[{value:.10g}]."
            )
            notes.append(Note("stand_in", text, value=float(value), rows=int(count)))
    return notes


def natural_bounds(y: np.ndarray, dates: np.ndarray | None = None) -> Bounds:
    """A target that never changes its sign keeps it, unless its trend runs into 0."""
    if y.min() >= 0 and not _runs_into_zero(y, dates):
        return 0.0, None
    if y.max() <= 0 and not _runs_into_zero(-y, dates):
        return None, 0.0
    return None, None


def _runs_into_zero(y: np.ndarray, dates: np.ndarray | None) -> bool:
    """Whether positive labels fall along a straight line that soon reaches 0, and do not level off towards it.

    Over the later half of the record, the line must have a higher likelihood than an exponential decay. With two
    standard deviations of its noise, it must reach 0 within that half's length.
    """
    if dates is None or y.min() <= 0 or np.isfinite(dates).sum() < MIN_TREND_ROWS:
        return False
    later = dates >= np.nanmedian(dates)
    y = y[later]
    times = dates[later] - np.nanmax(dates)
    if not times.any():
        return False
    design = np.column_stack([np.ones(len(y)), times / -times.min()])  # the time runs from -1 to 0
    line = np.linalg.lstsq(design, y, rcond=None)[0]
    decay = np.linalg.lstsq(design, np.log(y), rcond=None)[0]
    noise = np.std(y - design @ line)
    log_noise = np.std(np.log(y) - design @ decay)
    is_straight = noise < log_noise * np.exp(np.log(y).mean())  # Box and Cox's comparison
    last_level, slope = line
    falls_clearly = slope < -2 * noise
    reaches_zero = last_level + slope < 2 * noise
    return bool(is_straight and falls_clearly and reaches_zero)


def with_detected_side_and_bounds(dataset: Dataset) -> Dataset:
    """Read off the labels whichever of the two the user has not set."""
    if "side" in dataset.detected:
        dataset = replace(dataset, side=detect_side(dataset.train.y))
    if "bounds" in dataset.detected:
        dataset = replace(dataset, bounds=natural_bounds(*_labels_and_dates(dataset)))
    return dataset


def _labels_and_dates(dataset: Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    train = dataset.train
    val = dataset.val
    labels = np.concatenate([train.y, val.y])
    if train.dates is None or val.dates is None:
        return labels, None
    return labels, np.concatenate([train.dates, val.dates])


def side_and_bounds_notes(dataset: Dataset) -> list[str]:
    notes: list[str] = []
    if "side" in dataset.detected:
        text = f"Rare side of {dataset.target}: {dataset.side} (data.side sets it)."
        notes.append(Note("side", text, side=dataset.side))
    share = float(in_tail(dataset.train.y, TAIL, dataset.side).mean())
    if share < 0.95 * TAIL / 100 and len(dataset.train) >= 100:
        text = f"The tail is {share:.1%} of the training rows, since it leaves out the commonest value."
        notes.append(Note("small_tail", text, share=share))
    if "bounds" not in dataset.detected:
        return notes
    labels, _ = _labels_and_dates(dataset)
    if dataset.bounds != (None, None):
        ends = zip(("at least", "at most"), dataset.bounds, strict=True)
        limits = " and ".join(f"{words} {end:g}" for words, end in ends if end is not None)
        notes.append(Note("bounds", f"Predictions are {limits} (data.bounds sets it).", bounds=dataset.bounds))
    elif natural_bounds(labels) != (None, None):
        text = f"The trend of {dataset.target} runs into 0, so predictions may pass it (data.bounds can forbid that)."
        notes.append(Note("bound_yields", text))
    return notes
