"""Converting a pandas column of any dtype to numbers, days or category labels."""

import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from paris_lightning.errors import UserError
from paris_lightning.tables.parsing import dates

_NUMBER_TYPES = (
    "integer",
    "floating",
    "mixed-integer-float",
    "decimal",
    "boolean",
    "timedelta",
    "timedelta64",
    "empty",
)
_DATE_TYPES = ("date", "datetime", "datetime64", "period")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}([.,][0-9]+)?")
_BOOLEANS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def kind_of(name: str, column: pd.Series) -> str:
    """Return "number", "date" or "category", going by the column's dtype or, for objects, by its values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if _holds_arrow_dates(column):
        return "date"
    inferred = types.infer_dtype(column, skipna=True)
    if inferred == "complex":
        raise UserError(f"column {name!r} holds complex numbers. Give their real and imaginary parts as two columns")
    if inferred in _NUMBER_TYPES:
        return "number"
    return "date" if inferred in _DATE_TYPES else "category"


def is_text(column: pd.Series) -> bool:
    """Return whether the column holds strings, alone or mixed with other values."""
    return types.infer_dtype(column, skipna=True) in ("string", "mixed", "mixed-integer")


def as_numbers(name: str, column: pd.Series) -> np.ndarray:
    """Return the column as float64, with NaN for missing values. Durations are given in seconds."""
    if _has_numpy_dtype(column, "fiub"):
        return np.asarray(column.values, np.float64)
    if types.infer_dtype(column, skipna=True) in ("timedelta", "timedelta64"):
        column = pd.to_timedelta(column).dt.total_seconds()
    if kind_of(name, column) == "date" and column.notna().any():
        raise UserError(f"column {name!r} held numbers in training, and now holds dates. Check the columns' names")
    if not types.is_numeric_dtype(column.dtype):
        column = column.astype(object).where(column.notna(), np.nan)
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise UserError(f"column {name!r} must hold numbers, as it did in training: {error}") from None


def as_days(name: str, column: pd.Series) -> np.ndarray:
    """Return the column as days since 1970 in UTC, with NaN for missing values."""
    moments = np.asarray(column.values, "datetime64[us]") if _has_numpy_dtype(column, "M") else _moments(name, column)
    return (moments - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _has_numpy_dtype(column: pd.Series, kinds: str) -> bool:
    dtype = column.dtype
    return isinstance(dtype, np.dtype) and dtype.kind in kinds


def _moments(name: str, column: pd.Series) -> np.ndarray:
    """Convert dates of any other dtype to NumPy's, in UTC."""
    if column.isna().all():
        return np.full(len(column), np.datetime64("NaT", "us"))
    column = _without_arrow_dates(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if kind_of(name, column) == "number":
        raise UserError(f"column {name!r} held dates in training, and now holds numbers. Convert it to dates")
    try:
        in_utc = pd.to_datetime(column, utc=True, format="ISO8601")
        return in_utc.dt.tz_localize(None).to_numpy("datetime64[us]")
    except (ValueError, TypeError):
        raise UserError(f"column {name!r} must hold dates, as it did in training. Convert it to dates") from None


def as_written(column: pd.Series) -> pd.Series:
    """Return dates in their local time, with the time zones dropped."""
    if column.dtype == object:
        return column.map(lambda cell: cell.replace(tzinfo=None) if getattr(cell, "tzinfo", None) else cell)
    column = _without_arrow_dates(column)
    return column.dt.tz_localize(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column


def _holds_arrow_dates(column: pd.Series) -> bool:
    if not isinstance(column.dtype, pd.ArrowDtype):
        return False
    arrow_type = column.dtype.pyarrow_dtype
    return bool(pa.types.is_date(arrow_type) or pa.types.is_timestamp(arrow_type))


def _without_arrow_dates(column: pd.Series) -> pd.Series:
    """Convert Arrow-backed dates, whose `dt` accessor fails on date32 and date64, to ordinary pandas datetimes."""
    return dates.from_arrow(pa.array(column)).set_axis(column.index) if _holds_arrow_dates(column) else column


def label(value: Any) -> str:
    """Return a value's category label. 7, 7.0 and " 7" are one category, and so are two encodings of one accent."""
    is_number = not isinstance(value, (str, bool)) and isinstance(value, Real)
    if is_number and abs(float(value)) < 2**53 and value % 1 == 0:  # Up to 2**53, a float holds every whole number.
        return str(int(float(value)))
    return " ".join(unicodedata.normalize("NFKC", str(value)).split())


def gist(name: str) -> str:
    """Return a key that is equal for two spellings of one category: Köln and KÖLN, 007 and 7.0, true and 1."""
    name = name.casefold().rstrip(".") or name
    if _PLAIN_NUMBER.fullmatch(name):
        return label(float(name.replace(",", ".")))
    return _BOOLEANS.get(name, name)


def as_labels(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's index into the sorted labels, and those labels. The first is "", for a missing value."""
    try:
        codes, values = column.array.factorize()
    except TypeError:  # lists or dicts in the cells
        codes, values = column.map(str, na_action="ignore").array.factorize()
    names = [label(value) for value in np.asarray(values, object)]
    names.append("")  # A missing value has the code -1, which picks the last name.
    labels = sorted(set(names))
    places = {name: place for place, name in enumerate(labels)}
    return np.array([places[name] for name in names])[codes], np.array(labels, object)
