"""A table that is already in memory, as a `Dataset` with no test rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Bounds, Dataset, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import checks, splits
from paris_lightning.tables.features import Encoder, Wishes
from paris_lightning.tails import detect_side


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table as a DataFrame. Anything else stays as it is."""
    if isinstance(table, pd.DataFrame) or not (hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns")):
        return _narrowed(table)
    import pyarrow as pa

    table = pa.table(_narrowed(table))
    wide = (pa.types.is_decimal, pa.types.is_float16)
    fields = [
        field.with_type(pa.float64()) if any(test(field.type) for test in wide) else field for field in table.schema
    ]
    return table.cast(pa.schema(fields, table.schema.metadata), safe=False).to_pandas()


def _narrowed(table: Any) -> Any:
    """A polars table or column with floats for its 128-bit integers, which neither Arrow nor NumPy has."""
    if not type(table).__module__.startswith("polars"):
        return table
    if not hasattr(table, "schema"):
        return table.cast(float) if "128" in str(table.dtype) else table
    return table.cast({name: float for name, kind in table.schema.items() if "128" in str(kind)})


def rows_of(frame: pd.DataFrame, y: Any, groups: Any = None) -> Rows:
    """Rows with no inputs yet."""
    from sklearn.utils import check_array, check_consistent_length, column_or_1d

    if y is None:
        raise UserError("this requires y to be passed, but the target y is None")
    y = column_or_1d(check_array(as_pandas(y), ensure_2d=False, dtype=np.float64, input_name="y"), warn=True)
    if groups is not None:
        groups = pd.factorize(column_or_1d(np.asarray(groups)), use_na_sentinel=False)[0]
    check_consistent_length(frame, y, groups)
    return Rows(
        np.zeros((len(y), 0), np.float32), y, pd.DataFrame({"row": np.arange(len(y))}), raw=frame, groups=groups
    )


def labelled_rows(X: Any, y: Any, groups: Any = None) -> Rows:
    """Those of any table's rows that have a target."""
    from sklearn.utils import check_array

    if not isinstance(X := as_pandas(X), pd.DataFrame):
        X = pd.DataFrame(check_array(X, dtype=np.float64, ensure_all_finite="allow-nan"))
    y = check_array(as_pandas(y), ensure_2d=False, dtype=np.float64, ensure_all_finite=False, input_name="y")
    if not (known := np.isfinite(y)).any():
        raise UserError("y holds no numbers. Give a label for each row")
    return rows_of(X.rename(columns=str).reset_index(drop=True), np.where(known, y, 0), groups)[known.ravel()]


def dataset_of(
    rows: Rows,
    *,
    trusted: Rows | None = None,
    val_share: float | None = None,
    split: bool = True,
    side: str = "auto",
    bounds: str | Bounds = "auto",
    wishes: Wishes | None = None,
    backtests: int | None = None,
) -> Dataset:
    """The `trusted` rows validate; or else, if we are to `split`, a share of the others."""
    assert rows.raw is not None
    splitter: Any = splits.Stratified(rows.y)
    if wishes and wishes.time is not None:
        rows = replace(rows, times=(times := _times(rows, wishes.time)))
        splitter = splits.ByTime(times)
    elif rows.groups is not None:
        splitter = splits.ByGroup(rows.y, rows.groups)
    elif (copies := checks.copies(rows.raw, rows.y)) is not None:
        rows, splitter = replace(rows, groups=copies), splits.WithCopies(rows.y, copies)
    validates = np.zeros(len(rows), bool)
    if split and trusted is None:
        validates = splitter.validation(np.arange(len(rows)), val_share or splits.VAL_SHARE)
    train, val = rows[~validates], rows[validates] if trusted is None else trusted
    if train.weights is not None and val.weights is None:
        val = replace(val, weights=np.ones(len(val)))
    encoder: Any = Encoder({}, [], (wishes or Wishes()).decided_on(rows.raw))
    return Dataset(
        *(train, val, rows[np.arange(0)], encoder),
        name="X",
        target="y",
        unit="",
        side=detect_side(train.y) if side == "auto" else side,
        folds=1,
        fingerprint="",
        trusted_val=trusted is not None,
        val_share=val_share,
        backtests=backtests,
        detected=tuple(name for name, value in {"side": side, "bounds": bounds}.items() if value == "auto"),
        bounds=checks.natural_bounds(np.r_[train.y, val.y]) if isinstance(bounds, str) else bounds,
    ).with_rows(train, val)


def _times(rows: Rows, name: str) -> np.ndarray:
    assert rows.raw is not None
    if rows.groups is not None:
        raise UserError("groups and time each ask for a split of their own. Give only one")
    times = Encoder.fit(column := rows.raw[[name]], wishes=Wishes(time=name)).dates(column)
    if times is None or np.isnan(times).any():
        raise UserError(f"time needs dates or numbers that vary, one in each row, and {name!r} lacks them. Fill it in")
    return times
