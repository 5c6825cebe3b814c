"""What a table's labels show by themselves: gap markers, the rare side, and the range that they keep to."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Bounds, Dataset
from paris_lightning.models.scaling import Scale, markers
from paris_lightning.tables.table import Table
from paris_lightning.tails import TAIL, detect_side, in_tail


def without_gap_markers(table: Table, target: str, keep: bool) -> tuple[Table, list[float], list[str]]:
    """The table with NaN for labels that mark gaps, those values, and notes on the labels.

    A far, repeated label such as -200 marks a gap if an input has the same marker. If none has, it stays, with the
    warning "unclear_marker", on which a command stops. With `keep`, every label is real.
    """
    y, gaps, notes = table.y, [], []
    for value in [] if keep else markers(y[np.isfinite(y)], liberal=False):
        inputs = table.frame.select_dtypes("number")
        if any(value in markers(column.dropna().to_numpy(float)) for _, column in inputs.items()):
            gaps.append(value)
            text = f"{value:.10g} taken for a gap in {target} (data.numeric=[{target}] keeps it)."
            notes.append(Note("marker", text, "warning", value=value))
        else:
            count = int((y == value).sum())
            text = f"{target} is {value:.10g} in {counted(count, 'row')}, far from its other values."
            notes.append(Note("unclear_marker", text, "warning", value=value, rows=count))
    y = np.where(np.isin(y, gaps), np.nan, y)
    return replace(table, y=y), gaps, [*label_notes(y, target), *notes]


def label_notes(y: np.ndarray, target: str) -> list[str]:
    """On the rows with no label, and on labels that look like stand-ins but are kept."""
    notes: list[str] = []
    if skipped := int(np.isnan(y).sum()):
        notes.append(Note("unlabelled", f"Skipped {counted(skipped, 'row')} with no {target}.", rows=skipped))
    if skipped < len(y):
        for value, count in zip(*np.unique(y[Scale.fit(y).stand_ins(y)], return_counts=True), strict=True):
            text = (
                f"{target} is {value:.10g} in {counted(count, 'row')}, taken as real. "
                f"If it marks a gap, set data.missing=[{value:.10g}]."
            )
            notes.append(Note("stand_in", text, value=float(value), rows=int(count)))
    return notes


def natural_bounds(y: np.ndarray) -> Bounds:
    """A target that never changes its sign keeps it, and one that stays within 0 and 1 is a share."""
    if y.min() >= 0:
        return 0.0, 1.0 if y.max() <= 1 else None
    return None, 0.0 if y.max() <= 0 else None


def with_detected_side_and_bounds(dataset: Dataset) -> Dataset:
    """Read off the labels whichever of the two the user has not set."""
    if "side" in dataset.detected:
        dataset = replace(dataset, side=detect_side(dataset.train.y))
    if "bounds" in dataset.detected:
        dataset = replace(dataset, bounds=natural_bounds(np.r_[dataset.train.y, dataset.val.y]))
    return dataset


def side_and_bounds_notes(dataset: Dataset) -> list[str]:
    notes: list[str] = []
    if "side" in dataset.detected:
        text = f"Rare side of {dataset.target}: {dataset.side} (data.side sets it)."
        notes.append(Note("side", text, side=dataset.side))
    share = float(in_tail(dataset.train.y, TAIL, dataset.side).mean())
    if share < 0.95 * TAIL / 100 and len(dataset.train) >= 100:
        text = f"The tail is {share:.1%} of the training rows, since it leaves out the commonest value."
        notes.append(Note("small_tail", text, share=share))
    if "bounds" in dataset.detected and dataset.bounds != (None, None):
        ends = zip(("at least", "at most"), dataset.bounds, strict=True)
        limits = " and ".join(f"{words} {end:g}" for words, end in ends if end is not None)
        notes.append(Note("bounds", f"Predictions are {limits} (data.bounds sets it).", bounds=dataset.bounds))
    return notes
