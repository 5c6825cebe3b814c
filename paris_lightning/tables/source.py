"""A user's own table as a data source."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Dataset, Monitor, Rows, fold_number
from paris_lightning.errors import SettingError, UserError, choice, share, whole
from paris_lightning.models.scaling import Scale, markers
from paris_lightning.tables import calendar, checks, splits
from paris_lightning.tables.contents import Contents, Roles, read_training_file
from paris_lightning.tables.features import Encoder, Wishes
from paris_lightning.tables.files.grid import Grid
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format, words
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.column_types import WRITTEN, Known
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tails import SIDES, TAIL, detect_side, in_tail

FEWEST_ROWS = 10


class TableSource:
    """The settings are those of conf/data/table.yaml, and docs/tables.md explains them."""

    def __init__(
        self,
        *,
        path: str | Path | None,
        target: str | None,
        val_path: str | Path | None = None,
        test_path: str | Path | None = None,
        group: str | None = None,
        time: str | None = None,
        side: str = "auto",
        folds: int = 5,
        val_share: float | str = "auto",
        bounds: Any = "auto",
        ignore: Sequence[str] = (),
        numeric: Sequence[str] = (),
        categorical: Sequence[str] = (),
        dates: Sequence[str] = (),
        missing: Sequence[str] = (),
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        header_row: int | None = None,
        sheet: str | int | None = None,
        holidays: str | None = None,
        backtests: int | str = "auto",
    ) -> None:
        if path is None:
            raise UserError("data=table needs a file. Add data.path=FILE data.target=COLUMN")
        if group is not None and time is not None:
            raise UserError("data.group and data.time each ask for a split of their own. Set only one")
        self.path = Path(str(path)).expanduser()
        self.val_path, self.test_path = (
            None if p is None else Path(str(p)).expanduser() for p in (val_path, test_path)
        )
        self.side = choice("side", side, ("auto", *SIDES))
        self.folds = whole("folds", folds, 2) if test_path is None else 1
        self.val_share = None if val_share == "auto" else share("val_share", val_share)
        self.holidays, self.backtests = calendar.checked_region(holidays), checks.checked_backtests(backtests)
        self.bounds = checks.checked_bounds(bounds)
        self.form = Format.checked(encoding, delimiter, decimal, date_order, header_row, sheet, missing)
        self.roles = Roles(
            *(_name("target", target), _name("group", group), _name("time", time), words("ignore", ignore)),
            *(words("numeric", numeric), words("categorical", categorical), words("dates", dates)),
        )

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        if self.test_path is not None and fold != 1:
            raise SettingError("fold", "1, as data.test_path gives the test rows", fold)
        test_fold = fold_number(fold, self.folds)
        monitor.status(f"reading {self.path.name}")
        main, roles, known = read_training_file(self.path, self.form, self.roles)
        target = str(roles.target)
        main, marked = _without_markers(main, roles)
        inputs, counters = _inputs(main, roles, known)
        copies = None if roles.group or roles.time else _copies(main, inputs)
        train, val, test = self._split(main, roles, test_fold, copies)
        if np.ptp(main.y[train]) == 0:
            raise UserError(
                f"{target!r} is {main.y[train[0]]:g} in every training row. Set data.target to another column"
            )
        recipe, notes = self._recipe(main, roles, known, train, inputs, counters)
        rows, row_notes = recipe.rows(main)
        if roles.time is not None:
            rows = replace(rows, times=main.frame[roles.time].to_numpy())
        if copies is not None:
            rows = replace(rows, groups=copies)
            repeated = counted(int(pd.Series(copies[copies >= 0]).duplicated().sum()), "row")
            marked.append(f"Copies of earlier rows: {repeated}. All copies of a row stay in one part of the split.")
        if leaking := checks.leaks(main.frame[list(recipe.encoder.parts)].iloc[train], main.y[train]):
            marked.append(
                f"Warning: {target} can be read off {' and '.join(leaking)}. If that is not known when you predict, "
                f"set data.ignore=[{','.join(leaking)}]."
            )
        # Gaps in the other rows of the file are filled too, so the lines on all of its rows replace those on some.
        notes = list({line.partition(": ")[0]: line for line in [*notes, *row_notes]}.values())
        notes = [*main.notes, *_target_notes(main, target), *notes, *marked]

        parts, marks = {"val": rows[val], "test": rows[test]}, [main.fingerprint]
        for part, path in (("val", self.val_path), ("test", self.test_path)):
            if path is not None:
                other = recipe.contents(path, scored=True, group=roles.group)
                other = replace(other, y=np.where(np.isin(other.y, main.markers), np.nan, other.y))
                if np.isnan(other.y).all():
                    raise UserError(f"{path.name} has no values of {target!r}, which data.{part}_path needs. Add them")
                own, row_notes = recipe.rows(other)
                parts[part] = own[np.flatnonzero(~np.isnan(other.y))]
                lines = [*other.notes, *_target_notes(other, target), *row_notes, *_overlap(rows[train], parts[part])]
                notes += [f"{path.name}: {line}" for line in lines]
                marks += [part, other.fingerprint]
        side = detect_side(main.y[train]) if self.side == "auto" else self.side
        if self.side == "auto":
            notes.append(f"Rare side of {target}: {side} (data.side sets it).")
        if (part := in_tail(main.y[train], TAIL, side).mean()) < 0.95 * TAIL / 100 and len(train) >= 100:
            notes.append(f"The tail is {part:.1%} of the training rows, since it leaves out the commonest value.")
        seen = np.r_[main.y[train], parts["val"].y]
        bounds = checks.natural_bounds(seen) if isinstance(self.bounds, str) else self.bounds
        if self.bounds == "auto" and bounds != (None, None):
            ends = [
                f"{word} {end:g}" for word, end in zip(("at least", "at most"), bounds, strict=True) if end is not None
            ]
            notes.append(f"Predictions are {' and '.join(ends)} (data.bounds sets it).")
        dataset = Dataset(
            *(rows[train], parts["val"], parts["test"], recipe),
            name=self.path.name,
            target=target,
            unit="",
            side=side,
            folds=self.folds,
            fingerprint=fingerprint(marks, roles.deciding(), self.folds),
            notes=notes,
            trusted_val=self.val_path is not None,
            val_share=self.val_share,
            bounds=bounds,
            detected=tuple(name for name in ("side", "bounds") if getattr(self, name) == "auto"),
            backtests=self.backtests,
        )
        has_means = any(getattr(part, "means", None) for part in recipe.encoder.parts.values())
        return dataset.with_rows(dataset.train, dataset.val) if has_means else dataset

    def grid(self) -> Grid:
        """The main file's cells, with its text."""
        return read_grid(self.path, self.form, self.roles.wanted(), with_text=True)

    def _split(
        self, main: Contents, roles: Roles, fold: int | None, copies: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions in the file of the rows that train, validate and test."""
        usable = np.flatnonzero(~np.isnan(main.y))
        if len(usable) < max(FEWEST_ROWS, self.folds):
            raise UserError(
                f"{self.path.name} has {counted(len(usable), 'row')} with a value of {roles.target!r}, and a run needs "
                f"{max(FEWEST_ROWS, self.folds)}. Add rows"
                + (", or lower data.folds" if self.folds > FEWEST_ROWS else "")
            )
        split: Any = splits.Stratified(main.y[usable])
        if main.groups is not None:
            split = splits.ByGroup(main.y[usable], pd.factorize(main.groups[usable])[0])
        elif roles.time is not None:
            split = splits.ByTime(main.frame[roles.time].to_numpy()[usable])
        elif copies is not None and len(np.unique(copies[usable])) >= 2 * self.folds:
            split = splits.WithCopies(main.y[usable], copies[usable])
        rest, test = np.arange(len(usable)), np.arange(0)
        if self.test_path is None and fold is not None:
            rest, test = split.test(fold, self.folds)
        validates = (
            split.validation(rest, self.val_share or splits.VAL_SHARE)
            if self.val_path is None
            else np.zeros(len(rest), bool)
        )
        return usable[rest[~validates]], usable[rest[validates]], usable[test]

    def _recipe(
        self,
        main: Contents,
        roles: Roles,
        known: dict[str, Known],
        train: np.ndarray,
        inputs: list[str],
        counters: list[str],
    ) -> tuple[TableRecipe, list[str]]:
        target, frame = str(roles.target), main.frame
        candidates = {name: known[name] for name in (*inputs, target)}
        for name, column in candidates.items():
            if column.kind == "number":
                candidates[name] = column.measured(frame[name].to_numpy()[train])
        wishes = Wishes(roles.kept(), time=roles.time, holidays=self.holidays)
        recipe = TableRecipe(target, Encoder({}, []), {}, self.form, candidates, wishes).refitted(frame.iloc[train])
        encoder = recipe.encoder
        left_out = {
            "Left out, as row counters (data.numeric keeps them)": counters,
            "Left out by data.ignore": roles.ignore,
            "Split by group, and no input": [roles.group] if roles.group else [],
            "Split by time": [roles.time] if roles.time else [],
        }
        notes = [*encoder.notes, *(f"{why}: {listed(names, 40)}." for why, names in left_out.items() if names)]
        if not encoder.parts:
            cause = f"{self.path.name} has no column from which to predict {target!r}."
            raise UserError(" ".join([cause, *notes, "Add one, or name one in data.numeric or data.categorical"]))
        return recipe, notes


def _inputs(main: Contents, roles: Roles, known: dict[str, Known]) -> tuple[list[str], list[str]]:
    """The columns to predict from, and those left out for only counting the rows."""
    names = [name for name in main.frame if name not in (roles.target, *roles.ignore) and not name.endswith(WRITTEN)]
    numbers = [name for name in names if known[name].kind == "number" and name not in roles.kept()]
    counters = [name for name in numbers if identifiers.is_counter(name, main.frame[name].to_numpy())]
    counters = counters if len(counters) < len(names) else []
    return [name for name in names if name not in counters], counters


def _copies(main: Contents, inputs: list[str]) -> np.ndarray | None:
    """As `checks.copies`, with -1 for the rows that have no target."""
    usable, numbers = ~np.isnan(main.y), np.full(len(main.y), -1)
    if (found := checks.copies(main.frame.loc[usable, inputs], main.y[usable])) is None:
        return None
    numbers[usable] = found
    return numbers


def _without_markers(main: Contents, roles: Roles) -> tuple[Contents, list[str]]:
    """A far, repeated target is a gap if it is one in an input too. Else the user must say."""
    target, y = str(roles.target), main.y
    found = [] if target in roles.numeric else markers(y[np.isfinite(y)], liberal=False)
    inputs = main.frame.drop(columns=target).select_dtypes(float)
    for value in found:
        if not any(value in markers(column.dropna().to_numpy()) for _, column in inputs.items()):
            raise UserError(
                f"{target} is {value:.10g} in {counted(int((y == value).sum()), 'row')}, far from its other values. "
                f"If that marks a gap, set data.missing=[{value:.10g}]; if it is real, set data.numeric=[{target}]"
            )
    notes = [f"{value:.10g} taken for a gap in {target} (data.numeric=[{target}] keeps it)." for value in found]
    return replace(main, y=np.where(np.isin(y, found), np.nan, y), markers=found), notes


def _name(setting: str, value: Any) -> str | None:
    if isinstance(value, list | tuple | dict):
        raise SettingError(setting, "the name of one column", value)
    return None if value is None else str(value)


def _target_notes(contents: Contents, target: str) -> list[str]:
    y, notes = contents.y, []
    if skipped := int(np.isnan(y).sum()):
        notes.append(f"Skipped {counted(skipped, 'row')} with no {target}.")
    for value, count in zip(*np.unique(y[Scale.fit(y).stand_ins(y)], return_counts=True), strict=True):
        notes.append(
            f"{target} is {value:.10g} in {counted(count, 'row')}, taken as real. "
            f"If it marks a gap, set data.missing=[{value:.10g}]."
        )
    return notes


def _overlap(train: Rows, other: Rows) -> list[str]:
    if "group" not in train.info:
        return []
    shared = sorted(set(train.info["group"]) & set(other.info["group"]) - {""})
    return [f"Groups that are also in the training rows: {listed(shared, 5)}."] if shared else []
