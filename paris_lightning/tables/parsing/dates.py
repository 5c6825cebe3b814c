"""Parsing dates as people write them. A moment is a float of microseconds since 1970 in UTC, or NaN for no date."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.tables.files.grid import mask
from paris_lightning.tables.files.settings import DATE_ORDERS
from paris_lightning.tables.parsing.centuries import POSIX_FIRST_YEAR
from paris_lightning.tables.parsing.numerals import clock_seconds, extracted, floats, plain

DAY_MICROSECONDS = 86_400e6
_MONTH_NAMES = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mars marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month + 1
    for month, names in enumerate(_MONTH_NAMES)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_DATE_AND_TIME = (
    r"^(?P<date>.+?)(?:(?:t|,? +|,? at |_)(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>(?:[ap]\.?m\.?)?) ?(?:z|utc|gmt)?(?:(?P<east>[-+]\d\d):?(?P<east_m>\d\d)?)?)?$"
)
PARTIAL_DATE = r"^\d{4}-\d\d-00\b"
"""A date whose day, or whose day and month, are unknown: 1901-03-00 and 1901-00-00."""
_STAND_IN_NUMBERS = {
    number: (datetime.date.fromisoformat(date) - datetime.date(1970, 1, 1)).days * DAY_MICROSECONDS
    for number, date in {
        **{int(date.replace("-", "")): date for date in ("1899-12-30", "1900-01-01", "2099-12-31", "2999-12-31")},
        **dict.fromkeys((9999_12_31, 9999_99_99, 2_958_465), "9999-12-31"),  # The last is a spreadsheet's day count.
    }.items()
}
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? +")
_NAMED_AS_DATE = re.compile(r"(?i)(^|[\W_])(date|datum|fecha|datetime|timestamp)($|[\W_])|[ _](on|at)$|(?-i:[a-z]Date)")


def read_dates(words: pa.Array, first_year: int = POSIX_FIRST_YEAR) -> dict[str, np.ndarray]:
    """Return the words' moments under each order of day, month and year: "dmy", "mdy" and "ymd".

    A year of two digits is one of the hundred from `first_year` on.
    """
    part = extracted(pc.utf8_lower(plain(words)), _DATE_AND_TIME)
    clock = floats(pc.replace_substring(part["s"], ",", "."))
    seconds = np.nan_to_num(clock_seconds(floats(part["h"]), floats(part["m"]), clock, part["half"]))
    seconds -= _offset_seconds(part)
    dates = part["date"].fill_null("").dictionary_encode()
    days = np.array([_days_by_order(date, first_year) for date in dates.dictionary.to_pylist()]).reshape(-1, 3)[
        np.array(dates.indices)
    ]
    return {
        order: days[:, place] * DAY_MICROSECONDS + np.round(seconds * 1e6) for place, order in enumerate(DATE_ORDERS)
    }


def have_short_years(words: pa.Array) -> np.ndarray:
    """Return a mask of the words that, if they are dates, give the year with two digits."""
    short = ~mask(pc.match_substring_regex(words, r"^\d{4}"))
    dates = extracted(pc.utf8_lower(plain(words.filter(short))), _DATE_AND_TIME)["date"]
    short[short] = mask(pc.invert(pc.match_substring_regex(dates, r"\d{4}|^[\d ]*[.,]?\d*$")))
    return short


def years_of(moments: np.ndarray) -> np.ndarray:
    """Return the years of the moments that are not NaN."""
    return as_datetimes(moments[~np.isnan(moments)]).astype("datetime64[Y]").astype(int) + 1970


def zone_offsets(words: pa.Array) -> np.ndarray:
    """Return how far each word's time zone is ahead of UTC, in microseconds. It is 0 if the word names none."""
    return 1e6 * _offset_seconds(extracted(pc.utf8_lower(plain(words)), _DATE_AND_TIME))


def from_arrow(cells: pa.Array | pa.ChunkedArray) -> pd.Series:
    """Convert Arrow dates or timestamps to pandas datetimes in microseconds, in the same time zone if they have one.

    The zone is left to pandas, since Arrow 18 cannot apply one such as +02:00, and on Windows Arrow before 24 needs a
    separate zone database.
    """
    zone = cells.type.tz if pa.types.is_timestamp(cells.type) else None
    utc = pd.Series(np.array(cells.cast(pa.timestamp("us"), safe=False), "datetime64[us]"))
    return utc.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else utc


def _offset_seconds(part: dict[str, pa.Array]) -> np.ndarray:
    """Return the zones' offsets from UTC in seconds, given the groups that `_DATE_AND_TIME` matched."""
    east = 3600 * np.abs(np.nan_to_num(floats(part["east"]))) + 60 * np.nan_to_num(floats(part["east_m"]))
    return np.where(mask(pc.starts_with(part["east"], "-")), -east, east)


def _days_by_order(text: str, first_year: int) -> list[float]:
    """Return the days since 1970 if `text` is read as dmy, as mdy and as ymd, with NaN where that gives no date."""
    if found := re.fullmatch(r"(\d{4})-(\d\d)-00", text):  # the middle of the year, or of the month
        year, month = found.groups()
        return [_days_since_1970(year, "7", "2") if month == "00" else _days_since_1970(year, month, "15")] * 3
    if found := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text):
        year, month, day = found.groups()
        return [_days_since_1970(year, month, day)] * 3
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        first, separator, second, last = found.groups()
        if separator == "." and len(last) == 2 and len(first + second) < 4:  # a version, such as 1.2.10
            return [np.nan] * 3
        ymd = _days_since_1970(first, second, last, first_year) if len(first) == len(last) == 2 else np.nan
        return [
            _days_since_1970(last, second, first, first_year),
            _days_since_1970(last, first, second, first_year),
            ymd,
        ]
    if found := re.fullmatch(r"((?:19|20)\d\d)[-/](\d\d)", text) or re.fullmatch(r"(\d\d?)/((?:19|20)\d\d)", text):
        year, month = sorted(found.groups(), key=len, reverse=True)
        return [_days_since_1970(year, month, "1")] * 3
    return [_with_month_name(text, first_year) if len(text) < 40 else np.nan] * 3


def _with_month_name(text: str, first_year: int) -> float:
    """Parse a date such as 31 Jan 2024, January 31st, 2024, 31-Jan-24, 2024 Jan 31 or Jan 2024 into days since 1970."""
    text = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", _WEEKDAY.sub("", text))
    names = re.findall(r"[^\d\s,./-]+", text)
    numbers = re.findall(r"\d+", text)
    if len(names) != 1 or names[0] not in _MONTHS:
        return np.nan
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    if len(numbers) != 2:
        return np.nan
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _days_since_1970(year, str(_MONTHS[names[0]]), day, first_year) if len(year) in (2, 4) else np.nan


def _days_since_1970(year: str, month: str, day: str, first_year: int = POSIX_FIRST_YEAR) -> float:
    """Return NaN if there is no such date. A year of two digits is one of the hundred from `first_year` on."""
    full_year = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
    try:
        return (datetime.date(full_year, int(month), int(day)) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan


def from_numbers(values: np.ndarray) -> np.ndarray:
    """Read numbers as moments, with NaN for those that cannot be dates.

    Three forms are known: 20240131, a spreadsheet's day count such as 45322 (1927 to 2119), and Unix seconds from 1973
    on.
    """
    moments = np.where((values >= 10_000) & (values <= 80_000), np.round((values - 25_569) * 86_400) * 1e6, np.nan)
    moments = np.where((values >= 1e8) & (values < 5e9), np.round(values * 1e6), moments)
    compact = (values >= 1800_00_00) & (values < 2200_00_00) & (np.floor(values) == values)
    distinct, places = np.unique(values[compact].astype(int).astype(str), return_inverse=True)
    moments[compact] = (
        np.array([_days_since_1970(text[:4], text[4:6], text[6:]) for text in distinct])[places] * DAY_MICROSECONDS
    )
    for number, moment in _STAND_IN_NUMBERS.items():
        moments[values == number] = moment
    return moments


def are_dates(name: str, values: np.ndarray) -> bool:
    """Return whether a column of numbers is named like a date, and holds dates from 1955 to 2064, or stand-ins."""
    if not _NAMED_AS_DATE.search(name):
        return False
    moments = from_numbers(values[np.isfinite(values) & ~np.isin(values, list(_STAND_IN_NUMBERS))])
    return len(moments) > 0 and bool(
        ((moments > -15 * 365 * DAY_MICROSECONDS) & (moments < 95 * 365 * DAY_MICROSECONDS)).all()
    )


def as_datetimes(moments: np.ndarray) -> np.ndarray:
    """Convert moments to datetime64[us], with NaT for NaN."""
    result = np.nan_to_num(moments).astype(np.int64).astype("datetime64[us]")
    result[np.isnan(moments)] = np.datetime64("NaT", "us")
    return result
