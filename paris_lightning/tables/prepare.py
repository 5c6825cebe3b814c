"""From a `Table` to a `Dataset`: the checks, the split and the inputs. Every fit of a table comes through here."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes, Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import checks, frames, group_codes, grouping, leaks, row_roles, splits, targets, timeline
from paris_lightning.tables.features import ColumnOptions, Encoder
from paris_lightning.tables.options import Options, without_row_counters
from paris_lightning.tables.parsing import false_dates
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_days, as_numbers, as_written, kind_of
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.series.prepare import build_forecasts
from paris_lightning.tables.table import Roles, Table

OtherTable = Callable[[TableRecipe], Table]
"""Reads the user's own validation or test rows, in the way that the main table was read."""


def prepare(
    table: Table,
    roles: Roles,
    options: Options,
    *,
    test_fold: int | None = None,
    validate: bool = True,
    others: Mapping[str, OtherTable] | None = None,
) -> Dataset:
    """Split a table's labelled rows, fit the encoder on the training rows, and say what was done in `notes`.

    Args:
        test_fold: the fold that tests, from 1. With None, no row of `table` does.
        validate: whether a share of the rows is set aside for validation.
        others: the user's own rows for the parts "val" and "test". Validation rows of theirs are trusted.
    """
    if options.horizon is not None:
        return build_forecasts(table, roles, options, options.horizon, test_fold)
    return _build_rows(table, roles, options, test_fold, validate, others or {})


def _build_rows(
    table: Table,
    roles: Roles,
    options: Options,
    test_fold: int | None,
    validate: bool,
    others: Mapping[str, OtherTable],
) -> Dataset:
    """A dataset with a row for each labelled line of the table."""
    target = str(roles.target)
    column_notes = ColumnNotes()
    row_roles.check_bounds(options.bounds, roles)
    table = row_roles.split_off(table, roles)
    table, markers, target_notes = targets.mask_sentinel_labels(table, target, keep=target in roles.numeric)
    min_rows = 2 if test_fold is None else max(options.folds, 3)
    table, idle_notes = row_roles.drop_unlearnable_labels(table, target, min_rows)
    table, counters = without_row_counters(table, roles)
    rows, copy_notes = _mark_inseparable_rows(table.labelled_rows(), roles)
    rows, date_notes = timeline.without_strays(rows, roles.time)
    train, val, test = _split(rows, options, test_fold, validate=validate and "val" not in others)
    leaked = leaks.find_plain_leaks(Rows.joined([train, val]), roles.protected)
    train, val, test = (leaks.without(part, leaked) for part in (train, val, test))

    recipe = _recipe(table, Rows.joined([train, val]), train, roles, options, column_notes)
    _note_new_values(recipe, test, column_notes)
    notes = [*table.notes, *target_notes, *column_notes.lines(), *_role_notes(roles, counters), *copy_notes]
    notes += [*date_notes, *idle_notes, *row_roles.exposure_notes(train, roles)]
    notes += leaks.left_out_notes(leaked, target)
    notes += leaks.leak_notes(train, list(recipe.encoder.parts), target)

    parts = {"val": val, "test": test}
    for part, read in others.items():
        other = row_roles.split_off(read(recipe), roles)
        parts[part], other_notes = _other_rows(other, part, recipe, train, markers)
        notes += other_notes
    dataset = options.dataset(table, roles, recipe, train, parts["val"], parts["test"])
    dataset = replace(dataset, trusted_val="val" in others)
    dataset = _encode_inputs(dataset)
    dataset, censoring_notes = row_roles.with_completed_labels(dataset)
    if dataset.train.written is not None:  # censored labels have been replaced, and some encoders read the labels
        dataset = _encode_inputs(dataset)
    notes += censoring_notes
    notes += grouping.ignored_group_notes(table, dataset.train)
    return replace(dataset, notes=[*notes, *targets.side_and_bounds_notes(dataset)])


def _encode_inputs(dataset: Dataset) -> Dataset:
    """Give every row its inputs `x`. The encoder is fitted again, since only the training rows may decide them."""
    return with_rows(dataset, dataset.train, dataset.val)


def read_labelled_frame(
    frame: pd.DataFrame, y: np.ndarray, name: str, recipe: TableRecipe, censoring: np.ndarray | None = None
) -> Table:
    """With all but `recipe` given, this is an `OtherTable` for rows that are in memory."""
    frames.check_lengths(frame, y)
    notes = ColumnNotes()
    table = recipe.read_frame(frame, notes)
    return replace(table, y=y, name=name, censoring=censoring, is_labelled=True, notes=notes.lines())


def with_rows(dataset: Dataset, train: Rows, val: Rows) -> Dataset:
    """The dataset with these rows in place of its own, and all that depends on them worked out again."""
    return targets.with_detected_side_and_bounds(dataset.with_rows(train, val))


def subset(dataset: Dataset, rows: Rows, test: Rows) -> Dataset:
    """A dataset that learns from `rows` alone, split as a whole table would be. It knows nothing of the other rows."""
    if rows.groups is not None and not splits.can_split(rows):
        rows = replace(rows, groups=None)
    train, val, _ = _split(rows, Options(folds=dataset.folds), test_fold=None, validate=True)
    return with_rows(replace(dataset, test=test, trusted_val=False, backtests=0), train, val)


def _mark_inseparable_rows(rows: Rows, roles: Roles) -> tuple[Rows, list[str]]:
    """Mark what must stay on one side of every split: a moment in time, a group, or the copies of a row."""
    assert rows.raw is not None
    if roles.time is not None:
        unused = [roles.time, roles.time + WRITTEN] if roles.time in roles.ignore else []  # it may only split
        times = _times(roles.time, rows.raw[roles.time])
        return replace(rows, times=times, raw=rows.raw.drop(columns=unused, errors="ignore")), []
    if rows.groups is not None:
        return rows, []
    copies = checks.copies(_with_exposure(rows), rows.y)
    if copies is None:
        return rows, []
    count = int(pd.Series(copies).duplicated().sum())
    text = f"Copies of earlier rows: {counted(count, 'row')}. All copies of a row stay in one part of the split."
    return replace(rows, groups=copies), [Note("copies", text, rows=count)]


def _with_exposure(rows: Rows) -> pd.DataFrame:
    assert rows.raw is not None
    return rows.raw if rows.exposure is None else rows.raw.assign(**{"\0exposure": rows.exposure})


def _times(name: str, column: pd.Series) -> np.ndarray:
    """Each row's time, in days if the column holds dates."""
    kind = kind_of(name, column)
    read = as_days if kind == "date" else as_numbers
    times = None if kind == "category" else read(name, column)
    if times is None or np.isnan(times).any():
        raise UserError(f"time needs dates or numbers, one in each row, and {name!r} lacks them. Fill it in")
    if kind != "date":
        return times
    written_days = as_days(name, as_written(column))
    unknown = np.logical_or(*false_dates.find(written_days))
    if not unknown.any():
        return times
    if unknown.all():
        raise UserError(
            f"time needs dates, and {name!r} has only sentinel dates such as 9999-12-31. Name another column"
        )
    return np.where(unknown, times[~unknown].min(), times)  # A row of unknown time may train, and never tests.


def _split(rows: Rows, options: Options, test_fold: int | None, validate: bool) -> tuple[Rows, Rows, Rows]:
    """The rows that train, validate and test."""
    splitter = splits.splitter_for(rows, options.folds)
    if test_fold is None:
        rest = np.arange(len(rows))
        test = np.arange(0)
    else:
        rest, test = splitter.test(test_fold, options.folds)
    validates = np.zeros(len(rest), bool)
    if validate:
        validates = splitter.validation(rest, options.val_share or splits.VAL_SHARE)
    return rows[rest[~validates]], rows[rest[validates]], rows[test]


def _recipe(
    table: Table, fitting: Rows, train: Rows, roles: Roles, options: Options, notes: ColumnNotes
) -> TableRecipe:
    """A recipe that describes all the `fitting` rows, since cross-fitted members train on validation rows too."""
    assert fitting.raw is not None
    assert train.raw is not None
    types = dict(table.types)
    for name, known in types.items():
        if known.kind != "number":
            continue
        if name in train.raw:
            types[name] = known.measured(as_numbers(name, train.raw[name]))
        elif name == roles.target:
            types[name] = known.measured(train.y)
    column_options = ColumnOptions(
        roles.protected, roles.time or timeline.year_column(fitting.raw), options.holidays, options.encoders, roles.text
    )
    codes = group_codes.find_group_codes(fitting, column_options)
    column_options = replace(column_options, codes=codes)
    for name in codes:
        notes.add("Numbers read as the names of groups, since neighbours are not alike (data.numeric keeps them)", name)
    encoder = Encoder.fit(fitting.raw, column_options, notes)
    return TableRecipe(str(roles.target), encoder, types, options.form, column_options, roles.exposure)


def _note_new_values(recipe: TableRecipe, rows: Rows, notes: ColumnNotes) -> None:
    """Note the missing values, the unseen categories and the far values of rows that do not train."""
    if len(rows) and rows.raw is not None:
        recipe.encoder.encode(rows, notes)
        outside = ColumnNotes()
        recipe.encoder.outside(rows.raw, outside)
        for note in map(Note.of, outside.warnings()):
            for column in note.values["columns"]:
                notes.add(note.values["treatment"], column)


def _role_notes(roles: Roles, counters: list[str]) -> list[str]:
    treatments = {
        "Left out by data.ignore": roles.ignore,
        "Split by group, and no input": [roles.group] if roles.group else [],
        "Split by time": [roles.time] if roles.time else [],
    }
    notes = ColumnNotes()
    unasked = ColumnNotes()
    for name in counters:
        unasked.add("Left out, as row counters (data.numeric keeps them)", name)
    for treatment, names in treatments.items():
        for name in names:
            notes.add(treatment, name)
    return [*unasked.warnings(), *notes.lines()]


def _other_rows(
    table: Table, part: str, recipe: TableRecipe, train: Rows, markers: list[float]
) -> tuple[Rows, list[str]]:
    """The labelled rows of the user's own validation or test table, and the notes on them."""
    table = replace(table, y=np.where(np.isin(table.y, markers), np.nan, table.y))
    if np.isnan(table.y).all():
        raise UserError(f"{table.name} has no values of {recipe.target!r}, which data.{part}_path needs. Add them")
    label_notes = targets.label_notes(table.y, recipe.target)
    table, idle_notes = row_roles.drop_unlearnable_labels(table, recipe.target)
    rows = table.labelled_rows()
    column_notes = ColumnNotes()
    _note_new_values(recipe, rows, column_notes)
    notes = [*table.notes, *label_notes, *idle_notes, *column_notes.lines()]
    training_groups = set(train.info.get("group", ())) - {""}
    shared = sorted(training_groups & set(rows.info.get("group", ())))
    if shared:
        text = f"Groups that are also in the training rows: {listed(shared, 5)}."
        notes.append(Note("shared_groups", text, groups=shared))
    if train.weights is not None and rows.weights is None:
        rows = replace(rows, weights=np.ones(len(rows)))
    return rows, [Note.of(note).about(table.name) for note in notes]
