"""Reading Parquet files."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet, types

from paris_lightning.errors import UserError
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Column, Grid, trim_cells


def read_parquet(path: Path) -> Grid:
    """Read a Parquet file, after checking its size from the metadata. Its rows are numbered from 0."""
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            headers.check_width(path.name, len(file.schema_arrow))
            headers.check_size(path.name, file.metadata.num_rows, len(file.schema_arrow))
            table = file.read(use_threads=False)
            described = (table.schema.pandas_metadata or {}).get("columns", [])
    except (pa.ArrowException, OSError, json.JSONDecodeError, UnicodeDecodeError):
        raise UserError(f"{path.name} is a damaged or incomplete Parquet file. Copy or export it again") from None
    pandas_types = {column.get("field_name"): str(column.get("numpy_type")) for column in described}
    columns: list[Column] = []
    for place, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pandas_types.get(name, "").startswith("period["):
            cells = _period_starts(cells, pandas_types[name])
        if re.fullmatch(r"__index_level_\d+__", name):  # the unnamed index of a DataFrame matters only if it is dates
            if not types.is_timestamp(cells.type) and not types.is_date(cells.type):
                continue
            taken = [*table.column_names, *(column.name for column in columns)]
            if "index" not in taken:
                name = "index"
        columns.append(Column(headers.tidy(name) or f"column {place + 1}", _simplify(cells)))
    return Grid(path.name, columns, np.arange(table.num_rows), "row")


def _period_starts(cells: pa.ChunkedArray, pandas_type: str) -> pa.ChunkedArray:
    """Convert periods, such as months, to their first moments. pandas stores each as a count of periods since 1970."""
    not_a_time = np.iinfo(np.int64).min
    ordinals = cells.cast(pa.int64()).fill_null(not_a_time).to_numpy()
    periods = pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(pandas_type))
    return pa.chunked_array([pa.array(periods.to_timestamp())])


def _simplify(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Keep numbers, dates and durations, turn decimals into floats, and turn all else into text where possible."""
    kind = cells.type.value_type if types.is_dictionary(cells.type) else cells.type
    if types.is_integer(kind) or types.is_floating(kind) or types.is_temporal(kind):
        return cells.cast(kind)
    if types.is_decimal(kind):
        return cells.cast(pa.string()).cast(pa.float64())
    try:
        return trim_cells(cells.cast(pa.string()))
    except pa.ArrowException:
        return cells
