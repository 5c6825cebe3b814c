"""A table that is already in memory, typed as its file would be."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.errors import UserError
from paris_lightning.tables.bounded_cells import split_bounds
from paris_lightning.tables.files import headers
from paris_lightning.tables.parsing import dates, identifiers
from paris_lightning.tables.parsing.column_types import Known, from_text
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers, is_text, kind_of
from paris_lightning.tables.table import Roles, Table

WIDE_INTEGERS = ("Int128", "UInt128")
DTYPE_KINDS = {"number": "fiu", "date": "M"}
"""The kinds of dtype that hold numbers and dates, and so need no parsing."""


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table as a DataFrame. Anything else stays as it is."""
    table = _without_128_bits(table)
    is_arrow_table = hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns")
    if isinstance(table, pd.DataFrame) or not is_arrow_table:
        return table
    table = pa.table(table)
    fields = []
    for field in table.schema:
        needs_float64 = pa.types.is_decimal(field.type) or pa.types.is_float16(field.type)
        fields.append(field.with_type(pa.float64()) if needs_float64 else field)
    return table.cast(pa.schema(fields, table.schema.metadata), safe=False).to_pandas()


def _without_128_bits(table: Any) -> Any:
    """A polars table or column with floats for its 128-bit integers, which neither Arrow nor NumPy has."""
    if not type(table).__module__.startswith("polars"):
        return table
    if not hasattr(table, "schema"):
        return table.cast(float) if str(table.dtype) in WIDE_INTEGERS else table
    return table.cast({name: float for name, kind in table.schema.items() if str(kind) in WIDE_INTEGERS})


def as_frame(table: Any) -> pd.DataFrame:
    """Any table, or an array of numbers, as a DataFrame."""
    from sklearn.utils import check_array

    table = as_pandas(table)
    if isinstance(table, pd.DataFrame):
        return table
    return pd.DataFrame(check_array(table, dtype=np.float64, ensure_all_finite="allow-nan"))


def name_of(y: Any) -> str:
    """The name of a pandas or polars Series, and else "y"."""
    return str(y.name) if type(y).__name__ == "Series" and y.name else "y"


def unnamed_numeric_columns(frame: pd.DataFrame) -> list[str]:
    """The numeric columns that have only a number for a name, as in an array. They are read as they are."""
    return [str(name) for name, column in frame.items() if not isinstance(name, str) and column.dtype.kind in "fiu"]


def check_lengths(frame: pd.DataFrame, *by_row: np.ndarray | None) -> None:
    from sklearn.utils import check_consistent_length

    check_consistent_length(frame, *by_row)


def without_signs(y: Any) -> tuple[Any, np.ndarray | None]:
    """Labels with each bound, such as "<0.5", as a plain number; and `Rows.censoring` if they had any."""
    if y is None:
        return y, None
    values = np.asarray(as_pandas(y))
    may_hold_text = values.dtype.kind in "OU"
    if values.ndim != 1 or not may_hold_text:
        return y, None
    cells = ["nan" if missing else str(value).strip() for value, missing in zip(values, pd.isna(values), strict=True)]
    plain, signs = split_bounds(cells, "y", "position {}".format)
    return (np.array(plain, object), signs) if signs.any() else (y, None)


def as_labels_array(y: Any, *, allow_missing: bool = False) -> np.ndarray:
    """Labels of any container as a vector of floats."""
    from sklearn.utils import check_array, column_or_1d

    if y is None:
        raise UserError("this requires y to be passed, but the target y is None")
    y = check_array(
        as_pandas(y), ensure_2d=False, dtype=np.float64, ensure_all_finite=not allow_missing, input_name="y"
    )
    y = column_or_1d(y, warn=True)
    if not np.isfinite(y).any():
        raise UserError("y holds no numbers. Give a label for each row")
    return np.where(np.isfinite(y), y, np.nan)


def as_groups(groups: Any) -> np.ndarray | None:
    """Group labels of any container as the strings that a file would give."""
    from sklearn.utils import column_or_1d

    if groups is None:
        return None
    codes, labels = as_labels(pd.Series(column_or_1d(np.asarray(groups))))
    return labels[codes]


def training_table(frame: pd.DataFrame, y: np.ndarray, roles: Roles, **by_row: np.ndarray | None) -> Table:
    """Decide each column's type by the rules for files. `by_row` are further fields of `Table`."""
    check_lengths(frame, y, *by_row.values())
    notes = ColumnNotes()
    types = {}
    columns: dict[str, pd.Series] = {}
    ignored: dict[str, np.ndarray] = {}
    given = {str(name): column for name, column in _with_text_names(frame).items()}
    for name in sorted(given, key=lambda name: (headers.key(name), name)):
        if name not in roles.ignore or name in (roles.time, roles.exposure):
            converted, types[name] = _convert_column(name, given[name], roles, notes)
            columns |= converted
        else:
            with suppress(UserError):  # an ignored column need not be readable
                converted, known = _convert_column(name, given[name], roles, ColumnNotes())
                if known.kind == "category":
                    ignored[name], _ = as_labels(converted[name])
    typed_frame = pd.DataFrame(columns, index=pd.RangeIndex(len(y)), copy=False)
    return Table(typed_frame, y, types, "X", ignored=ignored, notes=notes.lines(), **by_row)  # type: ignore[arg-type]


def _convert_column(
    name: str, column: pd.Series, roles: Roles, notes: ColumnNotes
) -> tuple[dict[str, pd.Series], Known]:
    """The column in its type, with a twin in local time for dates with offsets; and how it was read."""
    kind = kind_of(name, column)
    told_numeric = name in (*roles.numeric, roles.exposure, roles.weight)
    told_categorical = name in (*roles.categorical, *roles.text, roles.censored)
    if told_categorical or (infer_dtype(column, skipna=True) == "boolean" and not told_numeric):
        return {name: _as_categories(column)}, Known("category")
    if is_text(column):
        return from_text(name, column, Known("number") if told_numeric else None, notes)
    if kind == "number" and not told_numeric:
        values = as_numbers(name, column)
        if dates.are_dates(name, values):
            notes.add("Numbers read as dates (data.numeric keeps them)", name)
            return _dates_from_numbers(name, column), Known("date", unit="")
        if identifiers.is_code(name, values) and name != roles.time:
            return {name: _as_categories(column)}, Known("category")
    return {name: column}, Known(kind)


def table_like(frame: pd.DataFrame, types: Mapping[str, Known], notes: ColumnNotes) -> Table:
    """Unlabelled rows, with those of the columns in `types` that they have, each read as it was in training."""
    frame = _with_text_names(frame)
    if not all(name in types for name in frame.columns.tolist()):
        frame = frame.filter(list(types))
    parsed: dict[str, pd.Series] = {}
    for name, dtype in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True):
        known = types[name]
        is_as_trained = known.unit != "%" and dtype.kind in DTYPE_KINDS.get(known.kind, dtype.kind)
        if not is_as_trained:
            parsed |= _parse_like(name, frame[name], known, notes)
    for name, column in parsed.items():
        frame[name] = column
    return Table(frame, np.full(len(frame), np.nan), dict(types), "X", is_labelled=False)


def _parse_like(name: str, column: pd.Series, known: Known, notes: ColumnNotes) -> dict[str, pd.Series]:
    """A column that held numbers or dates in training, parsed as it was then; or nothing, if it needs no parsing."""
    if is_text(column) or known.unit == "%":
        if known.kind == "date":
            with suppress(pa.ArrowException):  # Arrow knows ISO dates with no time zone, which leave nothing to decide
                return {name: dates.from_arrow(pa.array(column).cast(pa.string()).cast(pa.timestamp("us")))}
        return from_text(name, column, known, notes)[0]
    was_parsed = known.unit is not None
    if known.kind == "date" and was_parsed and _holds_dates_as_numbers(name, column):
        return _dates_from_numbers(name, column)
    return {}


def _holds_dates_as_numbers(name: str, column: pd.Series) -> bool:
    if kind_of(name, column) != "number":
        return False
    values = as_numbers(name, column)
    return bool((np.isnan(dates.from_numbers(values)) == np.isnan(values)).all())


def _dates_from_numbers(name: str, column: pd.Series) -> dict[str, pd.Series]:
    moments = dates.from_numbers(as_numbers(name, column))
    return {name: pd.Series(dates.as_datetimes(moments))}


def _as_categories(column: pd.Series) -> pd.Series:
    codes, labels = as_labels(column)
    return pd.Series(pd.Categorical.from_codes(codes - 1, labels[1:]))  # the first label is for missing values


def _with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with strings for its columns' names, and its rows numbered from 0."""
    frame = frame.copy(deep=False)
    frame.index = pd.RangeIndex(len(frame))
    names = frame.columns.tolist()
    if not all(isinstance(name, str) for name in names):
        frame.columns = pd.Index([str(name) for name in names])
    if frame.columns.has_duplicates:
        raise UserError(f"two columns are named {frame.columns[frame.columns.duplicated()][0]!r}. Rename one")
    return frame
