"""Parsing the real-time JSON feeds of NOAA's Space Weather Prediction Center (SWPC)."""

import json
import re

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.series import DRIVERS, is_plausible_time

ARRIVAL = "propagated_time_tag"
COLUMNS = {
    "bx_gsm": "bx",
    "by_gsm": "by",
    "bz_gsm": "bz",
    "bt": "b",
    "proton_density": "density",
    "proton_speed": "speed",
    **{name: name for name in ("bx", "by", "bz", "density", "speed", "dst")},
}
"""The column of the series for each label that a feed may have."""
VALID_RANGES = {
    "bx": (-500, 500),
    "by": (-500, 500),
    "bz": (-500, 500),
    "b": (0, 500),
    "density": (0, 500),
    "speed": (100, 5000),
    "dst": (-3000, 500),
}
"""A value outside these open intervals, such as −9999 or a density of 0, is a sentinel for a missing value."""


def is_feed(text: str) -> bool:
    return bool(re.match(r"\s*\[", text)) and "time_tag" in text[:5000]


def parse_feed(text: str, name: str) -> pd.DataFrame:
    """The feed's records, indexed by the time of measurement, with whichever columns of a series it has.

    A feed that NOAA has propagated to the Earth also gives the column `arrival`.
    """
    table = _to_table(_load_json(text, name), name)
    if "active" in table:
        table = table[table["active"].astype(str).str.lower().isin(["true", "1"])]
    if table.empty:
        records_wanted = "records of an active spacecraft" if "active" in table else "records"
        raise UserError(f"{name} holds no {records_wanted}. Fetch it again")
    columns = {
        column: _parse_numbers(table[label], column, name) for label, column in COLUMNS.items() if label in table
    }
    if "time_tag" not in table or not columns:
        raise UserError(
            f"{name} is none of NOAA's feeds of the solar wind or of Dst. docs/experiments/dst-forecasts.md lists those"
        )
    records = pd.DataFrame(columns, _parse_times(table["time_tag"], name).rename("time"))
    if ARRIVAL in table:
        records["arrival"] = _parse_times(table[ARRIVAL], name)
    records = records[records.index.notna()].dropna(how="all", subset=list(columns))
    if records.empty:
        raise UserError(f"{name} holds only gaps. Fetch it again later")
    return records.sort_index(kind="stable")


def as_feed(records: pd.DataFrame) -> str:
    """Records of the propagated feed or of Dst, as text that `parse_feed` reads."""
    names = {"time": "time_tag", "arrival": ARRIVAL, "b": "bt"}
    table = records[[name for name in (*DRIVERS, "arrival", "dst") if name in records]].reset_index()
    content = json.loads(table.rename(columns=names).to_json(orient="split", index=False, date_format="iso"))
    return json.dumps([content["columns"], *content["data"]], separators=(",", ":"))


def _load_json(text: str, name: str) -> object:
    if not text.strip():
        raise UserError(f"{name} is empty. Fetch it again")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        fault = "is cut off" if is_feed(text) else "is not JSON"
        raise UserError(f"{name} {fault}. Fetch it again") from None


def _to_table(content: object, name: str) -> pd.DataFrame:
    """A feed is either a list of objects, or a list of lists of which the first is the header."""
    if isinstance(content, list) and all(isinstance(record, dict) for record in content):
        return pd.DataFrame(content, dtype=object)
    if isinstance(content, list) and all(isinstance(record, list) for record in content):
        header, *records = content
        labels = [str(label) for label in header]
        has_repeated_label = len(set(labels)) < len(labels)
        if has_repeated_label or any(len(record) != len(labels) for record in records):
            raise UserError(f"{name} has records that do not fit its header. Fetch it again")
        return pd.DataFrame(records, columns=labels, dtype=object)
    raise UserError(f"{name} is not a list of records, as NOAA's feeds are. Fetch it again")


def _parse_numbers(cells: pd.Series, column: str, name: str) -> np.ndarray:
    words = cells.fillna("").astype(str).str.strip()
    values = pd.to_numeric(words, errors="coerce").to_numpy(float)
    is_missing = words.str.lower().isin(["", "nan", "null", "none"]).to_numpy()
    unread = np.isnan(values) & ~is_missing
    if unread.any():
        raise UserError(f"{name}: {cells.name} is {words[unread].iloc[0]!r}, not a number. Fetch it again")
    low, high = VALID_RANGES[column]
    return np.where((values > low) & (values < high), values, np.nan)


def _parse_times(cells: pd.Series, name: str) -> pd.DatetimeIndex:
    words = cells.fillna("").astype(str).str.strip()
    time = pd.DatetimeIndex(pd.to_datetime(words, errors="coerce", format="ISO8601", utc=True)).tz_localize(None)
    is_missing = (words == "").to_numpy()
    unread = ~is_plausible_time(time) & ~is_missing
    if unread.any():
        raise UserError(f"{name}: {cells.name} is {words[unread].iloc[0]!r}, not a time. Fetch it again")
    return time.as_unit("s")
