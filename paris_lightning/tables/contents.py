"""Reading a file as a `Table`: the training file, and the files that must be read like it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables import wide
from paris_lightning.tables.bounded_cells import split_bounds
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, mask_matching
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.cells import Cells
from paris_lightning.tables.parsing.column_types import Known, parse_columns
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.table import Roles, Table

TOLD_KINDS = {"numeric": "number", "categorical": "label", "dates": "date", "text": "category"}
"""The roles by which the user tells a column's type."""
SINGLE_ROLES = ("target", "group", "time", "exposure", "censored", "weight")
_ROW_ROLES = ("exposure", "censored", "weight")
CLASHES = [
    *product(["target"], ["group", "time", "ignore", "categorical", "dates"]),
    *combinations(["numeric", "categorical", "dates"], 2),
    ("time", "categorical"),
    *product(_ROW_ROLES, ["target", "group", "time", "ignore", "dates"]),
    *combinations(_ROW_ROLES, 2),
    *product(["exposure", "weight"], ["categorical"]),
    *product(["series", "known"], ["target", "time", "ignore"]),
    ("series", "known"),
    *product(["text"], ["target", "time", "ignore", "numeric", "categorical", "dates", "exposure", "weight"]),
]
"""No column can have both roles of a pair."""


def read_training_file(path: Path, form: Format, roles: Roles, *, is_series: bool = False) -> tuple[Table, Roles]:
    """The table, and the roles with each name as the file spells it. A series checks its times itself."""
    grid = read_grid(path, form, roles.essential)
    if is_series:
        wide.check_is_long([column.name for column in grid.columns], grid.name)
    roles = _as_spelled_in(grid, roles)
    target = str(roles.target)
    columns = _used_columns(grid, roles)
    told = _declared_types(columns, roles)
    columns[target], censoring = _without_signs(grid, columns[target], form)
    _check_target(grid, columns[target], form)
    frame, types, notes = parse_columns(grid, columns, told | {target: Known("number")}, form)
    if roles.time is not None and not is_series:
        _check_times(grid, frame[roles.time], types[roles.time], frame[target].notna().to_numpy())
    detected = {name: frame[name] for name in frame if name == target or name not in told}
    table = _table(grid, frame, types, roles, form, notes, censoring)
    ignored = _ignored_labels(grid, roles, form, len(table.y))
    return replace(table, ignored=ignored, fingerprint=_fingerprint(grid, detected, form, len(table.y))), roles


def _used_columns(grid: Grid, roles: Roles) -> dict[str, Column]:
    """The columns to parse. They are sorted by name, so that their order in the file has no effect on the model."""
    names = sorted({column.name for column in grid.columns}, key=lambda name: (headers.key(name), name))
    unused = {*roles.ignore, roles.group} - {roles.time}
    return _find_columns(grid, [name for name in names if name not in unused])


def _find_columns(grid: Grid, names: Collection[str], taken: Collection[str] = ()) -> dict[str, Column]:
    """The column for each of the `names` that the file has, by `Grid.find`."""
    found = {name: grid.find(name, taken) for name in names}
    return {name: column for name, column in found.items() if column is not None}


def _declared_types(columns: Mapping[str, Column], roles: Roles) -> dict[str, Known]:
    """The types that the file or the user declares. The user's come later, and so take precedence."""
    declared = {name: Known("category") for name, column in columns.items() if column.nominal}
    for role, kind in TOLD_KINDS.items():
        declared |= dict.fromkeys(getattr(roles, role), Known(kind))
    declared |= roles.types
    declared |= dict.fromkeys(roles.series, Known("label"))
    return declared


def _ignored_labels(grid: Grid, roles: Roles, form: Format, rows: int) -> dict[str, np.ndarray]:
    """The category codes of the first `rows` rows, for each ignored column that holds categories."""
    found = {}
    for name, column in _find_columns(grid, roles.ignore).items():
        with suppress(UserError):  # an ignored column need not be readable
            frame, types, _ = parse_columns(grid, {name: column}, {}, form)
            if types[name].kind in ("category", "label"):
                codes, _ = as_labels(frame[name])
                found[name] = codes[:rows]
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
    """Read the columns that `types` names from another file, each as it was read in training.

    The target may be absent or unreadable, unless the rows are `scored` or the caller `needs_target`, as it does for
    the history of a series.
    """
    grid = read_grid(path, form, types)
    target = str(roles.target)
    needs_target = needs_target or scored
    columns = _find_columns(grid, types, taken=types)
    absent = [name for name in types if name not in columns and (needs_target or name != target)]
    if absent:
        raise _absent_columns_error(grid, absent, columns.values())
    try:
        censoring = None
        if target in columns:
            columns[target], censoring = _without_signs(grid, columns[target], form)
        frame, _, notes = parse_columns(grid, columns, types, form)
    except UserError:
        if needs_target or target not in columns:
            raise
        del columns[target]
        censoring = None
        frame, _, notes = parse_columns(grid, columns, types, form)
        notes.append(Note("unread_target", f"Not read, as it holds more than numbers: {target}."))
    table = _table(grid, frame, dict(types), roles, form, notes, censoring)
    if not scored:
        return replace(table, is_labelled=False)
    return replace(table, fingerprint=_fingerprint(grid, {target: frame[target]}, form, len(table.y)))


def _absent_columns_error(grid: Grid, absent: list[str], found: Collection[Column]) -> UserError:
    """Build the error for `absent` columns. It suggests a name among those columns that were not `found`."""
    spare = [column.name for column in grid.columns if all(column is not used for used in found)]
    noun = "columns" if len(absent) > 1 else "column"
    return UserError(
        f"{grid.name} lacks the {noun} {listed(map(repr, absent), 30)}, "
        f"which the model needs.{suggestion(absent[0], spare)} "
        f"Its columns are: {listed((column.name for column in grid.columns), 30)}"
    )


def read_labels(path: Path, form: Format, others: Collection[str], name: str) -> np.ndarray:
    """One column of a file as text. `others` are columns that the file has, by which its header is found."""
    form = replace(form, binding=False, settable=False)
    grid = read_grid(path, form, others)
    column = grid.find(name)
    if column is None:
        raise grid.no_column(name, "--by")
    return _row_labels(Cells(column, grid, form), literal=True)


def _row_labels(cells: Cells, *, literal: bool) -> np.ndarray:
    """Each row's label, or "" if it is missing. If `literal`, NA and None are ordinary labels."""
    categories, _ = cells.categories(literal=literal)
    codes, labels = as_labels(pd.Series(categories))
    return labels[codes]


def _as_spelled_in(grid: Grid, roles: Roles) -> Roles:
    """Return the roles with each name as the file spells it, after checking that they exist and do not clash."""

    def spell(role: str, name: str) -> str:
        found = grid.matching(name)
        if not found:
            _check_has_header(grid)
            raise grid.no_column(name, f"data.{role.removesuffix('_parts')}")
        if len({column.name for column in found}) > 1:
            options = " or ".join(repr(column.name) for column in found)
            raise UserError(f"data.{role} names {name!r}, which could be {options}. Spell it as the file does")
        return found[0].name

    if roles.target is None:
        names = listed((column.name for column in grid.columns), 30)
        raise UserError(f"which column of {grid.name} is to be predicted? Set data.target to one of: {names}")
    single = {role: spell(role, getattr(roles, role)) for role in SINGLE_ROLES if getattr(roles, role)}
    if "target" not in single:
        raise grid.no_column("", "data.target")
    lists = {
        role: [spell(role, name) for name in getattr(roles, role)]
        for role in ("ignore", "series", "known", "time_parts", *TOLD_KINDS)
    }
    uses = {role: [name] for role, name in single.items()} | lists
    for one, other in CLASHES:
        if both := set(uses.get(one, [])) & set(uses.get(other, [])):
            raise UserError(f"data.{one} and data.{other} both name {min(both)!r}. Take it out of one")
    fields: dict[str, Any] = {role: single.get(role) for role in SINGLE_ROLES}
    fields |= lists
    return Roles(**fields)


def _without_signs(grid: Grid, column: Column, form: Format) -> tuple[Column, np.ndarray | None]:
    """The target's column with each bound, such as <0.5, as a plain number; and `Rows.censoring` if it had any."""
    if not pa.types.is_string(column.cells.type):
        return column, None
    # Only a cell that begins with a sign, or like ND or BDL, can be a bound.
    candidates = np.flatnonzero(mask_matching(column.cells, r"^[<>≤≥nNbB]"))

    def locate(position: int) -> str:
        return grid.place(int(candidates[position]))

    plain, signs = split_bounds(column.cells.take(candidates).to_pylist(), column.name, locate, form.missing)
    if not signs.any():
        return column, None
    cells = np.array(column.cells.to_pylist(), object)
    cells[candidates] = plain
    censoring = np.zeros(len(grid), np.int8)
    censoring[candidates] = signs
    return replace(column, cells=pa.chunked_array([cells], pa.string())), censoring


def _table(
    grid: Grid,
    frame: pd.DataFrame,
    types: dict[str, Known],
    roles: Roles,
    form: Format,
    notes: list[str],
    censoring: np.ndarray | None,
) -> Table:
    """Split the parsed columns into the target, the groups and the rest. A last row of totals is dropped."""
    notes = [*grid.notes, *notes]
    if layout.ends_in_sums(frame):
        frame = frame.iloc[:-1]
        notes.append(Note("totals", f"Skipped as totals: {grid.line} {grid.lines[-1]}."))
    y = frame[roles.target].to_numpy(float, copy=True) if roles.target in frame else np.full(len(frame), np.nan)
    groups = None
    if roles.group is not None:
        groups = np.full(len(frame), "", object)
        if column := grid.find(roles.group):
            groups = _row_labels(Cells(column, grid, form), literal=False)[: len(frame)]
            if ungrouped := int((groups == "").sum()):
                text = f"Taken as one group: {counted(ungrouped, 'row')} with no {roles.group}."
                notes.append(Note("no_group", text, rows=ungrouped))
    return Table(
        frame.drop(columns=roles.target, errors="ignore"),
        y,
        types,
        grid.name,
        groups,
        censoring=None if censoring is None else censoring[: len(y)],
        notes=notes,
        spellings={
            name: Cells(found, grid, form).spellings() for name, found in _find_columns(grid, roles.series).items()
        },
    )


def _check_has_header(grid: Grid) -> None:
    """Raise a `UserError` if at least half of the names are numbers or dates, unless they are pandas' 0, 1, 2."""
    names = [column.name for column in grid.columns]
    values = [name for name in names if headers.is_value(name)]
    are_positions = values == [str(place) for place in range(len(values))]
    if len(values) < len(names) / 2 or are_positions:
        return
    raise UserError(
        f"{grid.name} seems to have no header: it begins with {listed(names, 4)}. Add a row of column names, "
        "or set data.header_row=0 and name the target by its place, as in data.target=column1"
    )


def _check_target(grid: Grid, column: Column, form: Format) -> None:
    cells = Cells(column, grid, form)
    if not cells.has_numbers():
        example = cells.word(int(cells.missing.argmin()))
        raise AdviceError(
            f"{grid.name}: the target {column.name!r} holds values such as {example!r}, "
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
    untimed = times.isna().to_numpy() & used
    if untimed.any():
        raise UserError(
            f"{grid.place(int(untimed.argmax()))} has no {times.name!r}, which the split by time needs "
            f"({counted(int(untimed.sum()), 'such row')} in all). Fill it in, or delete the row"
        )


def _fingerprint(grid: Grid, detected: Mapping[str, pd.Series], form: Format, rows: int) -> str:
    """Hash the first `rows` rows of every column that varies. `detected` holds columns that are parsed already.

    Each column has the type that it would get with no settings, so that runs whose settings differ can be compared.
    """
    hashes = []
    for column in grid.columns:
        values = detected.get(column.name)
        if values is None:
            values = _parse_leniently(grid, column, form)
        if values is None:
            continue
        values = values.iloc[:rows]
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, labels = as_labels(values)
            integers = codes.astype(np.int64)
            parts = [integers, labels.tolist()]
        else:
            integers = values.to_numpy().view(np.int64)
            parts = [integers]
        if (integers != integers[0]).any():
            hashes.append(fingerprint(headers.key(column.name), *parts))
    return fingerprint(sorted(hashes))


def _parse_leniently(grid: Grid, column: Column, form: Format) -> pd.Series | None:
    """Parse a column by its detected type or, failing that, as labels. Return None if both fail."""
    for known in ({}, {column.name: Known("label")}):
        with suppress(UserError):
            frame, _, _ = parse_columns(grid, {column.name: column}, known, form)
            return frame[column.name]
    return None
