"""CDAWeb's CSV of hourly OMNI data: `#` lines, a header, and a record an hour."""

import csv
import re
import warnings
from collections.abc import Sequence

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import exports
from paris_lightning.spaceweather.series import is_plausible_time

Header = tuple[int, str, list[str]]
"""The position of the header's line, the separator, and the labels."""

TIME_LABEL = re.compile(r"\s*(time|epoch)", re.IGNORECASE)
SPREADSHEET_DATE = re.compile(r"\d\d?[-/. ]\w+[-/. ]\d{4}\b")
MAX_HEADER_LINE = 1000  # the comments above the header take about a hundred lines


def find_header(lines: Sequence[str]) -> Header | None:
    """The first line that names a time and a measurement."""
    for position, line in enumerate(lines[:MAX_HEADER_LINE]):
        if _is_comment(line) or not re.search("time|epoch", line, re.IGNORECASE):
            continue
        for separator in ";\t,|":
            labels = _cells(line.replace(",_", "_"), separator)  # as in BZ,_GSM_nT
            if any(map(TIME_LABEL.match, labels)) and any(map(exports.column_named_by, labels)):
                return position, separator, labels
    return None


def parse_cdaweb(text: str, header: Header, name: str) -> pd.DataFrame:
    """The records below the `header` that `find_header` found. An error calls the file `name`."""
    lines = text.splitlines()
    start, separator, labels = header
    records = []
    for number, line in enumerate(lines[start:], start + 1):
        is_blank = not line.strip(f'{separator}" \t\x1a')
        is_header = line == lines[start]
        if not (is_blank or is_header or _is_comment(line)):
            records.append((number, _cells(line, separator)))
    exports.check_widths(records, len(labels), name, "the header")
    last_record_line, _ = records[-1]
    ends_within_record = last_record_line == len(lines) and not text.endswith(("\n", "\r"))
    if _is_comment(lines[0]) and ends_within_record:
        # A whole file from CDAWeb begins and ends with comments. The last number of this one may have lost digits.
        raise UserError(f"{name} is cut off at line {len(lines)}. Download it again, or end that line if it is whole")
    time_position = next(position for position, label in enumerate(labels) if TIME_LABEL.match(label))
    columns = exports.read_measurements(records, labels, name)
    return exports.to_frame(columns, _read_hours(records, time_position, name))


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")


def _cells(line: str, separator: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _read_hours(records: Sequence[exports.Record], position: int, name: str) -> pd.DatetimeIndex:
    """The start of each record's hour. CDAWeb's timestamps mark either the start or the middle of the hour."""
    stamps = [cells[position].strip() for _, cells in records]
    time = _parse_times(stamps)
    if time.hasnans:
        row = time.isna().argmax()
        raise UserError(
            f"{name}, line {records[row][0]}: the time {stamps[row]!r} is unreadable or ambiguous. "
            "Write times as CDAWeb does, such as 2019-04-15T00:30:00Z"
        )
    hours = time.floor("h")
    if set(time - hours) not in ({pd.Timedelta(0)}, {pd.Timedelta(minutes=30)}):
        raise UserError(
            f"{name} does not hold one record an hour, on the hour or at half past. {exports.HOURLY_ADVICE}"
        )
    return hours


def _parse_times(stamps: list[str]) -> pd.DatetimeIndex:
    """Parse the timestamps, giving NaT for any that cannot be read.

    They are normally in ISO 8601. A spreadsheet's format is accepted too, unless reading the day first and reading
    the month first both succeed and disagree.
    """

    def parse(**options: object) -> pd.DatetimeIndex:
        with warnings.catch_warnings(action="ignore"):
            time = pd.to_datetime(stamps, errors="coerce", utc=True, **options).tz_localize(None)
        return time.where(is_plausible_time(time))

    if SPREADSHEET_DATE.match(stamps[0]):
        readings = [parse(dayfirst=True), parse(dayfirst=False)]
        readings = [time for time in readings if not time.hasnans]
        if readings and readings[0].equals(readings[-1]):
            return readings[0]
    return parse(format="ISO8601")
