"""Recognising a table whose times run across its header, with a row for each series."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from paris_lightning.errors import UserError
from paris_lightning.tables.parsing import dates, periods

MIN_TIME_COLUMNS = 6


def check_is_long(names: Sequence[str], table: str) -> None:
    """Raise a `UserError` that says how to turn the table, if most of its columns are named for times."""
    is_time = np.isfinite(list(dates.read_dates(pa.array(names, pa.string())).values())).any(axis=0)
    is_time |= np.isfinite([periods.first_day(name, "week") for name in names])
    is_time |= [name.isdecimal() and np.isfinite(_as_time(name)) for name in names]
    times = [name for name, found in zip(names, is_time, strict=True) if found]
    others = [name for name, found in zip(names, is_time, strict=True) if not found]
    if len(times) < max(MIN_TIME_COLUMNS, len(others)):
        return
    series = f" --series {','.join(others)}" if others else ""
    raise UserError(
        f"{table} has its times across the header, in {len(times):,} columns from {times[0]} to {times[-1]}. "
        "A forecast needs one row for each series and time. Turn it with Unpivot Columns in a spreadsheet, or with "
        f"pandas: table.melt({others}, var_name='date', value_name='value'). Then fit with --target value{series}"
    )


def _as_time(name: str) -> float:
    """A year such as 2024 or a date such as 20240131, or else NaN."""
    low, high = periods.RANGES["year"]
    number = float(name)
    return number if low <= number <= high else float(dates.from_numbers(np.array([number]))[0])
