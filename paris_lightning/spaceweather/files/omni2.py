"""NASA's yearly OMNI2 files: one line for each hour, with 55 or more blank-separated numbers (NASA's "words")."""

import calendar
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError

WORDS = 55
POSITIONS = {"bx": 12, "by": 15, "bz": 16, "b": 8, "density": 23, "speed": 24, "dst": 40}  # By, Bz in GSM


def to_times(year: np.ndarray, day: np.ndarray, hour: np.ndarray, name: str) -> pd.DatetimeIndex:
    """Times from OMNI's year, day of the year and hour."""
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    days = 365 + is_leap
    valid = (year >= 1900) & (year < 2200) & (day >= 1) & (day <= days) & (hour >= 0) & (hour < 24)
    valid &= (year % 1 == 0) & (day % 1 == 0) & (hour % 1 == 0)
    if not valid.all():
        raise UserError(
            f"{name}: record {valid.argmin() + 1} does not start with a year, a day of the year and an hour. "
            "Use hourly OMNI data"
        )
    new_year = (year.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[s]")
    elapsed = ((day - 1) * 24 + hour).astype("timedelta64[h]")
    return pd.DatetimeIndex(new_year + elapsed, name="time")


def is_omni2(lines: Sequence[str]) -> bool:
    first_line = next((line for line in lines if line.strip()), "")
    return _is_record(first_line)


def parse_omni2(text: Sequence[str], name: str) -> pd.DataFrame:
    """The records in the lines `text`. An error calls the file `name`."""
    lines = [(number, line) for number, line in enumerate(text, 1) if line.strip(" \t\x1a")]
    columns = [0, 1, 2, *POSITIONS.values(), WORDS - 1]  # the last word is read only to see that it is there
    try:
        table = np.loadtxt([line for _, line in lines], usecols=columns, ndmin=2)
    except ValueError:
        number = next((number for number, line in lines if not _is_record(line)), lines[-1][0])
        raise UserError(f"{name} is cut off or damaged at line {number}. Download it again") from None
    year, day, hour = table[:, :3].T
    return pd.DataFrame(table[:, 3:-1], index=to_times(year, day, hour, name), columns=list(POSITIONS))


def _is_record(line: str) -> bool:
    try:
        return len([float(word) for word in line.split()[:WORDS]]) == WORDS
    except ValueError:
        return False


def check_whole_year(records: pd.DataFrame, year: int, name: str) -> None:
    """NASA pads even the current year to 31 December, so a shorter file was cut off."""
    found = records.index[records.index.year == year].nunique()
    expected = (365 + calendar.isleap(year)) * 24
    if found < expected:
        raise UserError(f"{name} is cut off: it has {found:,} of the {expected:,} hours of {year}. Download it again")
