"""Reading the columns that a run needs: from the training file, and from files that must be read like it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.cells import Cells
from paris_lightning.tables.parsing.column_types import Known, typed
from paris_lightning.tables.parsing.dtypes import as_labels

KINDS = {"numeric": "number", "categorical": "label", "dates": "date"}


@dataclass(frozen=True)
class Roles:
    """The columns that the user's settings name."""

    target: str | None
    group: str | None
    time: str | None
    ignore: list[str]
    numeric: list[str]
    categorical: list[str]
    dates: list[str]

    def deciding(self) -> list[str | None]:
        """The columns that decide the test rows, however they are spelled."""
        return [name and headers.key(name) for name in (self.target, self.group, self.time)]

    def wanted(self) -> list[str]:
        """The names by which the header is found."""
        return [name for name in (self.target, self.group, self.time) if name]

    def kept(self) -> frozenset[str]:
        """The columns that are never taken for identifiers."""
        return frozenset({*self.numeric, *self.categorical, *filter(None, [self.time])})

    def as_in(self, grid: Grid) -> "Roles":
        """With each name as the file spells it."""

        def spelled(setting: str, name: str) -> str:
            if not (found := grid.matching(name)):
                raise _headless(grid) or grid.no_column(name, f"data.{setting}")
            if len({column.name for column in found}) > 1:
                options = " or ".join(repr(column.name) for column in found)
                raise UserError(f"data.{setting} names {name!r}, which could be {options}. Spell it as the file does")
            return found[0].name

        if self.target is None:
            names = listed((column.name for column in grid.columns), 30)
            raise UserError(f"which column of {grid.name} is to be predicted? Set data.target to one of: {names}")
        single = {key: spelled(key, name) for key in ("target", "group", "time") if (name := getattr(self, key))}
        if "target" not in single:
            raise grid.no_column("", "data.target")
        lists = {key: [spelled(key, name) for name in getattr(self, key)] for key in ("ignore", *KINDS)}
        uses = {key: [name] for key, name in single.items()} | lists
        clashes = [("target", key) for key in ("group", "time", "ignore", "categorical", "dates")]
        clashes += [("numeric", "categorical"), ("numeric", "dates"), ("categorical", "dates"), ("time", "categorical")]
        for one, other in clashes:
            if both := set(uses.get(one, [])) & set(uses.get(other, [])):
                raise UserError(f"data.{one} and data.{other} both name {min(both)!r}. Take it out of one")
        return Roles(single["target"], single.get("group"), single.get("time"), **lists)


@dataclass(frozen=True)
class Contents:
    frame: pd.DataFrame
    y: np.ndarray
    groups: np.ndarray | None
    fingerprint: str
    notes: list[str]
    markers: list[float] = field(default_factory=list)
    """Values of the target that were taken for gaps."""


def read_training_file(path: Path, form: Format, roles: Roles) -> tuple[Contents, Roles, dict[str, Known]]:
    """The contents, the roles in the file's own spelling, and what was learned of each column."""
    grid = read_grid(path, form, roles.wanted())
    roles = roles.as_in(grid)
    target = str(roles.target)
    # By name, so that the order of the file's columns has no effect on the model.
    names = sorted({column.name for column in grid.columns}, key=lambda name: (headers.key(name), name))
    names = [name for name in names if name == roles.time or name not in (*roles.ignore, roles.group)]
    columns = {name: column for name in names if (column := grid.find(name))}
    told = {name: Known(kind) for key, kind in KINDS.items() for name in getattr(roles, key)}
    told = {name: Known("category") for name, column in columns.items() if column.nominal} | told
    _check_target(grid, columns[target], form)
    frame, known, notes = typed(grid, columns, told | {target: Known("number")}, form)
    if roles.time is not None:
        _check_times(grid, frame[roles.time], known[roles.time], frame[target].notna().to_numpy())
    as_found = {name: frame[name] for name in frame if name == target or name not in told}
    contents = _contents(grid, frame, target, roles.group, form, notes)
    return replace(contents, fingerprint=_fingerprint(grid, as_found, form, len(contents.y))), roles, known


def read_like(
    path: Path,
    form: Format,
    known: Mapping[str, Known],
    target: str,
    group: str | None,
    expected: Collection[str],
    *,
    scored: bool,
) -> Contents:
    """The `known` columns of another file. Unless it is `scored`, its target may be absent or unreadable."""
    grid = read_grid(path, form, known, expected)
    columns = {name: column for name in known if (column := grid.find(name, known))}
    if absent := [name for name in known if name not in columns and (scored or name != target)]:
        spare = [column.name for column in grid.columns if all(column is not used for used in columns.values())]
        raise UserError(
            f"{grid.name} lacks the column{'s' * (len(absent) > 1)} {listed(map(repr, absent), 30)}, which the "
            f"model needs.{suggestion(absent[0], spare)} Its columns are: {listed((c.name for c in grid.columns), 30)}"
        )
    try:
        frame, _, notes = typed(grid, columns, known, form)
    except UserError:
        if scored or columns.pop(target, None) is None:
            raise
        frame, _, notes = typed(grid, columns, known, form)
        notes.append(f"Not read, as it holds more than numbers: {target}.")
    contents = _contents(grid, frame, target, group, form, notes)
    if not scored:
        return contents
    return replace(contents, fingerprint=_fingerprint(grid, {target: frame[target]}, form, len(contents.y)))


def _contents(
    grid: Grid, frame: pd.DataFrame, target: str, group: str | None, form: Format, notes: list[str]
) -> Contents:
    notes = [*grid.notes, *notes]
    if layout.ends_in_sums(frame):
        frame = frame.iloc[:-1]
        notes.append(f"Skipped as totals: {grid.line} {grid.lines[-1]}.")
    y = frame[target].to_numpy(float, copy=True) if target in frame else np.full(len(frame), np.nan)
    groups = None
    if group is not None:
        groups = np.full(len(frame), "", object)
        if column := grid.find(group):
            codes, labels = as_labels(pd.Series(Cells(column, grid, form).categories()[0]))
            groups = labels[codes[: len(frame)]]
            if gaps := int((groups == "").sum()):
                notes.append(f"Taken as one group: {counted(gaps, 'row')} with no {group}.")
    return Contents(frame, y, groups, "", notes)


def _headless(grid: Grid) -> UserError | None:
    """The error for a file whose first row is data."""
    names = [column.name for column in grid.columns]
    values = [name for name in names if headers.is_value(name)]
    if len(values) < len(names) / 2 or values == [str(place) for place in range(len(values))]:
        return None
    return UserError(
        f"{grid.name} seems to have no header: it begins with {listed(names, 4)}. Add a row of column names, "
        "or set data.header_row=0 and name the target by its place, as in data.target=column1"
    )


def _check_target(grid: Grid, column: Column, form: Format) -> None:
    cells = Cells(column, grid, form)
    if not cells.has_numbers():
        raise UserError(
            f"{grid.name}: the target {column.name!r} holds values such as {cells.word(int(cells.gaps.argmin()))!r}, "
            "and only numbers can be predicted. Set data.target to a column of numbers"
        )


def _check_times(grid: Grid, times: pd.Series, known: Known, used: np.ndarray) -> None:
    if known.kind not in ("number", "date"):
        raise UserError(
            f"{grid.name}: data.time needs dates or numbers, and {times.name!r} holds labels such as "
            f"{times.iloc[0]!r}. Write its dates as 2024-01-31, or name it in data.numeric if it counts upwards"
        )
    if (gaps := times.isna().to_numpy() & used).any():
        raise UserError(
            f"{grid.place(int(gaps.argmax()))} has no {times.name!r}, which the split by time needs "
            f"({counted(int(gaps.sum()), 'such row')} in all). Fill it in, or delete the row"
        )


def _fingerprint(grid: Grid, read: Mapping[str, pd.Series], form: Format, rows: int) -> str:
    """Of every column that varies, typed as with no settings, so that runs which differ in those can be compared."""
    marks = []
    for column in grid.columns:
        values = read.get(column.name)
        for kind in ({}, {column.name: Known("label")}):
            if values is None:
                with suppress(UserError):
                    values = typed(grid, {column.name: column}, kind, form)[0][column.name]
        if values is None:
            continue
        values = values.iloc[:rows]
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, labels = as_labels(values)
            parts = [codes.astype(np.int64), labels.tolist()]
        else:
            parts = [values.to_numpy().view(np.int64)]
        if (parts[0] != parts[0][0]).any():
            marks.append(fingerprint(headers.key(column.name), *parts))
    return fingerprint(sorted(marks))
