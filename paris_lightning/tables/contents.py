"""Reading a file as a `Table`: the training file, and the files that must be read like it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables.bounded_cells import split_bounds
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, mask
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.cells import Cells
from paris_lightning.tables.parsing.column_types import Known, typed
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.table import Roles, Table

TOLD_KINDS = {"numeric": "number", "categorical": "label", "dates": "date", "text": "category"}
"""The roles by which the user tells a column's type."""
SINGLE_ROLES = ("target", "group", "time", "exposure", "censored", "weight")
CLASHES = [
    *(("target", role) for role in ("group", "time", "ignore", "categorical", "dates")),
    *(("numeric", "categorical"), ("numeric", "dates"), ("categorical", "dates"), ("time", "categorical")),
    *product(("exposure", "censored", "weight"), ("target", "group", "time", "ignore", "dates")),
    *combinations(("exposure", "censored", "weight"), 2),
    *(("exposure", "categorical"), ("weight", "categorical")),
    *product(("series", "known"), ("target", "time", "ignore")),
    ("series", "known"),
    *product(("text",), ("target", "time", "ignore", "numeric", "categorical", "dates", "exposure", "weight")),
]
"""No column can have both roles of a pair."""


def read_training_file(path: Path, form: Format, roles: Roles, *, is_series: bool = False) -> tuple[Table, Roles]:
    """The table, and the roles with each name as the file spells it. A series checks its times itself."""
    grid = read_grid(path, form, roles.essential)
    roles = _as_spelled_in(grid, roles)
    target = str(roles.target)
    # Sorted by name, so that the order of the file's columns has no effect on the model.
    names = sorted({column.name for column in grid.columns}, key=lambda name: (headers.key(name), name))
    names = [name for name in names if name == roles.time or name not in (*roles.ignore, roles.group)]
    columns = {name: column for name in names if (column := grid.find(name))}
    told = {name: Known(kind) for role, kind in TOLD_KINDS.items() for name in getattr(roles, role)}
    told = {name: Known("category") for name, column in columns.items() if column.nominal} | told
    told |= roles.types | dict.fromkeys(roles.series, Known("label"))
    columns[target], censoring = _without_signs(grid, columns[target], form)
    _check_target(grid, columns[target], form)
    frame, types, notes = typed(grid, columns, told | {target: Known("number")}, form)
    if roles.time is not None and not is_series:
        _check_times(grid, frame[roles.time], types[roles.time], frame[target].notna().to_numpy())
    detected = {name: frame[name] for name in frame if name == target or name not in told}
    table = _table(grid, frame, types, roles, form, notes, censoring)
    ignored = _ignored_labels(grid, roles, form, len(table.y))
    return replace(table, ignored=ignored, fingerprint=_fingerprint(grid, detected, form, len(table.y))), roles


def _ignored_labels(grid: Grid, roles: Roles, form: Format, rows: int) -> dict[str, np.ndarray]:
    found = {}
    for name in roles.ignore:
        if column := grid.find(name):
            with suppress(UserError):  # an ignored column need not be readable
                frame, types, _ = typed(grid, {name: column}, {}, form)
                if types[name].kind in ("category", "label"):
                    found[name] = as_labels(frame[name])[0][:rows]
    return found


def read_like(
    path: Path,
    form: Format,
    types: Mapping[str, Known],
    roles: Roles,
    *,
    scored: bool,
    needs_target: bool = False,
) -> Table:
    """The columns of another file that `types` names.

    Its target may be absent or unreadable, unless it is `scored` or `needs_target`, as a series' history does.
    """
    grid = read_grid(path, form, types)
    target = str(roles.target)
    needs_target = needs_target or scored
    columns = {name: column for name in types if (column := grid.find(name, types))}
    if absent := [name for name in types if name not in columns and (needs_target or name != target)]:
        spare = [column.name for column in grid.columns if all(column is not used for used in columns.values())]
        raise UserError(
            f"{grid.name} lacks the {'columns' if len(absent) > 1 else 'column'} {listed(map(repr, absent), 30)}, "
            f"which the model needs.{suggestion(absent[0], spare)} "
            f"Its columns are: {listed((column.name for column in grid.columns), 30)}"
        )
    try:
        censoring = None
        if target in columns:
            columns[target], censoring = _without_signs(grid, columns[target], form)
        frame, _, notes = typed(grid, columns, types, form)
    except UserError:
        if needs_target or columns.pop(target, None) is None:
            raise
        frame, _, notes = typed(grid, columns, types, form)
        notes.append(Note("unread_target", f"Not read, as it holds more than numbers: {target}."))
    table = _table(grid, frame, dict(types), roles, form, notes, censoring if target in columns else None)
    if not scored:
        return replace(table, is_labelled=False)
    return replace(table, fingerprint=_fingerprint(grid, {target: frame[target]}, form, len(table.y)))


def read_labels(path: Path, form: Format, others: Collection[str], name: str) -> np.ndarray:
    """One column of a file as text. `others` are columns that the file has, by which its header is found."""
    form = replace(form, binding=False, settable=False)
    grid = read_grid(path, form, others)
    if (column := grid.find(name)) is None:
        raise grid.no_column(name, "--by")
    codes, labels = as_labels(pd.Series(Cells(column, grid, form).categories(literal=True)[0]))
    return labels[codes]


def _as_spelled_in(grid: Grid, roles: Roles) -> Roles:
    def spelled(role: str, name: str) -> str:
        if not (found := grid.matching(name)):
            raise _headless(grid) or grid.no_column(name, f"data.{role}")
        if len({column.name for column in found}) > 1:
            options = " or ".join(repr(column.name) for column in found)
            raise UserError(f"data.{role} names {name!r}, which could be {options}. Spell it as the file does")
        return found[0].name

    if roles.target is None:
        names = listed((column.name for column in grid.columns), 30)
        raise UserError(f"which column of {grid.name} is to be predicted? Set data.target to one of: {names}")
    single = {role: spelled(role, name) for role in SINGLE_ROLES if (name := getattr(roles, role))}
    if "target" not in single:
        raise grid.no_column("", "data.target")
    lists = {
        role: [spelled(role, name) for name in getattr(roles, role)]
        for role in ("ignore", "series", "known", *TOLD_KINDS)
    }
    uses = {role: [name] for role, name in single.items()} | lists
    for one, other in CLASHES:
        if both := set(uses.get(one, [])) & set(uses.get(other, [])):
            raise UserError(f"data.{one} and data.{other} both name {min(both)!r}. Take it out of one")
    return Roles(**dict.fromkeys(SINGLE_ROLES) | single, **lists)  # type: ignore[arg-type]


def _without_signs(grid: Grid, column: Column, form: Format) -> tuple[Column, np.ndarray | None]:
    """The target's column with each bound, such as <0.5, as a plain number; and `Rows.censoring` if it had any."""
    if not pa.types.is_string(column.cells.type):
        return column, None
    odd = np.flatnonzero(mask(pc.match_substring_regex(column.cells, r"^[<>≤≥nNbB]")))
    cells = column.cells.take(odd).to_pylist()
    plain, signs = split_bounds(cells, column.name, lambda position: grid.place(int(odd[position])), form.missing)
    if not signs.any():
        return column, None
    every = np.array(column.cells.to_pylist(), object)
    censoring = np.zeros(len(grid), np.int8)
    every[odd] = plain
    censoring[odd] = signs
    return replace(column, cells=pa.chunked_array([every], pa.string())), censoring


def _table(
    grid: Grid,
    frame: pd.DataFrame,
    types: dict[str, Known],
    roles: Roles,
    form: Format,
    notes: list[str],
    censoring: np.ndarray | None,
) -> Table:
    """Part the typed columns into the labels, the groups and the rest, without a last line of totals."""
    notes = [*grid.notes, *notes]
    if layout.ends_in_sums(frame):
        frame = frame.iloc[:-1]
        notes.append(Note("totals", f"Skipped as totals: {grid.line} {grid.lines[-1]}."))
    y = frame[roles.target].to_numpy(float, copy=True) if roles.target in frame else np.full(len(frame), np.nan)
    groups = None
    if roles.group is not None:
        groups = np.full(len(frame), "", object)
        if column := grid.find(roles.group):
            codes, labels = as_labels(pd.Series(Cells(column, grid, form).categories()[0]))
            groups = labels[codes[: len(frame)]]
            if gaps := int((groups == "").sum()):
                text = f"Taken as one group: {counted(gaps, 'row')} with no {roles.group}."
                notes.append(Note("no_group", text, rows=gaps))
    return Table(
        frame.drop(columns=roles.target, errors="ignore"),
        y,
        types,
        grid.name,
        groups,
        censoring=None if censoring is None else censoring[: len(y)],
        notes=notes,
    )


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
        raise AdviceError(
            f"{grid.name}: the target {column.name!r} holds values such as {cells.word(int(cells.gaps.argmin()))!r}, "
            "and only numbers can be predicted.",
            "data.target",
            "to a column of numbers",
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


def _fingerprint(grid: Grid, detected: Mapping[str, pd.Series], form: Format, rows: int) -> str:
    """Of every column that varies, typed as with no settings, so that runs which differ in those can be compared."""
    marks = []
    for column in grid.columns:
        values = detected.get(column.name)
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
