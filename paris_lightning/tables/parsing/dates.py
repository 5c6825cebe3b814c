"""Parsing dates as people write them. A moment is a float of microseconds since 1970 in UTC, or NaN for no date."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.tables.files.grid import mask, mask_matching
from paris_lightning.tables.files.settings import DATE_ORDERS
from paris_lightning.tables.parsing.centuries import POSIX_FIRST_YEAR
from paris_lightning.tables.parsing.numerals import clock_seconds, extract_groups, floats, plain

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
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # It could be juin or juillet.
}
_DATE_AND_TIME = (
    r"^(?P<date>.+?)(?:(?:t|,? +|,? at |_)(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>(?:[ap]\.?m\.?)?) ?(?:z|utc|gmt)?(?:(?P<east>[-+]\d\d):?(?P<east_m>\d\d)?)?)?$"
)
PARTIAL_DATE = r"^\d{4}-\d\d-00\b"
"""A date whose day, or whose day and month, are unknown: 1901-03-00 and 1901-00-00."""
_SENTINEL_NUMBERS = {
    1899_12_30: "1899-12-30",
    1900_01_01: "1900-01-01",
    2099_12_31: "2099-12-31",
    2999_12_31: "2999-12-31",
    9999_12_31: "9999-12-31",
    9999_99_99: "9999-12-31",
    2_958_465: "9999-12-31",  # a spreadsheet's day count
}
"""Numbers that are written for an unknown date or for "never", and the date that each is read as."""
EPOCH = datetime.date(1970, 1, 1)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? +")
_NAMED_AS_DATE = re.compile(r"(?i)(^|[\W_])(date|datum|fecha|datetime|timestamp)($|[\W_])|[ _](on|at)$|(?-i:[a-z]Date)")


def read_dates(words: pa.Array, first_year: int = POSIX_FIRST_YEAR) -> dict[str, np.ndarray]:
    """Return the words' moments under each order of day, month and year: "dmy", "mdy" and "ymd".

    A year of two digits is one of the hundred from `first_year` on.
    """
    part = _split_date_and_time(words)
    second_of_minute = floats(pc.replace_substring(part["s"], ",", "."))
    local_seconds = clock_seconds(floats(part["h"]), floats(part["m"]), second_of_minute, part["half"])
    microseconds = np.round((np.nan_to_num(local_seconds) - _offset_seconds(part)) * 1e6)
    # Each distinct date is parsed once.
    dates = part["date"].fill_null("").dictionary_encode()
    distinct_days = [_days_by_order(date, first_year) for date in dates.dictionary.to_pylist()]
    days = np.array(distinct_days).reshape(-1, len(DATE_ORDERS))[np.array(dates.indices)]
    return {order: days[:, place] * DAY_MICROSECONDS + microseconds for place, order in enumerate(DATE_ORDERS)}


def _split_date_and_time(words: pa.Array) -> dict[str, pa.Array]:
    """Return the groups of `_DATE_AND_TIME` for each word."""
    return extract_groups(pc.utf8_lower(plain(words)), _DATE_AND_TIME)


def have_short_years(words: pa.Array) -> np.ndarray:
    """Return a mask of the words that, if they are dates, give the year with two digits."""
    short = ~mask_matching(words, r"^\d{4}")
    if not short.any():
        return short
    dates = _split_date_and_time(words.filter(short))["date"]
    has_full_year_or_is_number = pc.match_substring_regex(dates, r"\d{4}|^[\d ]*[.,]?\d*$")
    short[short] = mask(pc.invert(has_full_year_or_is_number))
    return short


def years_of(moments: np.ndarray) -> np.ndarray:
    """Return the years of the moments that are not NaN."""
    datetimes = as_datetimes(moments[~np.isnan(moments)])
    return datetimes.astype("datetime64[Y]").astype(int) + EPOCH.year


def zone_offsets(words: pa.Array) -> np.ndarray:
    """Return how far each word's time zone is ahead of UTC, in microseconds. It is 0 if the word names none."""
    return 1e6 * _offset_seconds(_split_date_and_time(words))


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
    hours = np.abs(np.nan_to_num(floats(part["east"])))
    minutes = np.nan_to_num(floats(part["east_m"]))
    seconds = 3600 * hours + 60 * minutes
    is_west = mask(pc.starts_with(part["east"], "-"))
    return np.where(is_west, -seconds, seconds)


def _days_by_order(text: str, first_year: int) -> list[float]:
    """Return the days since 1970 if `text` is read as dmy, as mdy and as ymd, with NaN where that gives no date."""
    found = re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text)
    if not found:
        return [_unambiguous_days(text, first_year)] * 3
    first, separator, second, last = found.groups()
    if separator == "." and len(last) == 2 and len(first + second) < 4:  # a version, such as 1.2.10
        return [np.nan] * 3
    dmy = _days_since_1970(last, second, first, first_year)
    mdy = _days_since_1970(last, first, second, first_year)
    ymd = _days_since_1970(first, second, last, first_year) if len(first) == len(last) == 2 else np.nan
    return [dmy, mdy, ymd]


def _unambiguous_days(text: str, first_year: int) -> float:
    """Parse a date that has only one possible order into days since 1970. Any other text gives NaN."""
    if found := re.fullmatch(r"(\d{4})-(\d\d)-00", text):  # the middle of the year, or of the month
        year, month = found.groups()
        return _days_since_1970(year, "7", "2") if month == "00" else _days_since_1970(year, month, "15")
    if found := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text):
        year, month, day = found.groups()
        return _days_since_1970(year, month, day)
    if found := re.fullmatch(r"((?:19|20)\d\d)[-/](\d\d)", text):
        year, month = found.groups()
        return _days_since_1970(year, month, "1")
    if found := re.fullmatch(r"(\d\d?)/((?:19|20)\d\d)", text):
        month, year = found.groups()
        return _days_since_1970(year, month, "1")
    return _parse_month_name(text, first_year) if len(text) < 40 else np.nan


def _parse_month_name(text: str, first_year: int) -> float:
    """Parse a date such as 31 Jan 2024, January 31st, 2024, 31-Jan-24, 2024 Jan 31 or Jan 2024 into days since 1970."""
    text = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", _WEEKDAY.sub("", text))
    names = re.findall(r"[^\d\s,./-]+", text)
    numbers = re.findall(r"\d+", text)
    if len(names) != 1 or names[0] not in MONTHS:
        return np.nan
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    if len(numbers) != 2:
        return np.nan
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _days_since_1970(year, str(MONTHS[names[0]]), day, first_year) if len(year) in (2, 4) else np.nan


def _days_since_1970(year: str, month: str, day: str, first_year: int = POSIX_FIRST_YEAR) -> float:
    """Return NaN if there is no such date. A year of two digits is one of the hundred from `first_year` on."""
    full_year = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
    try:
        return (datetime.date(full_year, int(month), int(day)) - EPOCH).days
    except (ValueError, OverflowError):
        return np.nan


def from_numbers(values: np.ndarray) -> np.ndarray:
    """Read numbers as moments, with NaN for those that cannot be dates.

    Three forms are known: 20240131, a spreadsheet's day count such as 45322 (1927 to 2119), and Unix seconds from 1973
    on.
    """
    spreadsheet_day_of_1970 = 25_569
    is_day_count = (values >= 10_000) & (values <= 80_000)
    moments = np.where(is_day_count, np.round((values - spreadsheet_day_of_1970) * 86_400) * 1e6, np.nan)

    is_unix_time = (values >= 1e8) & (values < 5e9)
    moments = np.where(is_unix_time, np.round(values * 1e6), moments)

    is_compact = (values >= 1800_00_00) & (values < 2200_00_00) & (np.floor(values) == values)
    distinct, places = np.unique(values[is_compact].astype(int).astype(str), return_inverse=True)
    days = np.array([_days_since_1970(text[:4], text[4:6], text[6:]) for text in distinct])
    moments[is_compact] = days[places] * DAY_MICROSECONDS

    for number, date in _SENTINEL_NUMBERS.items():
        moments[values == number] = (datetime.date.fromisoformat(date) - EPOCH).days * DAY_MICROSECONDS
    return moments


def are_dates(name: str, values: np.ndarray) -> bool:
    """Return whether a column of numbers is named like a date, and holds dates from 1955 to 2064, or sentinels."""
    if not _NAMED_AS_DATE.search(name):
        return False
    is_sentinel = np.isin(values, list(_SENTINEL_NUMBERS))
    moments = from_numbers(values[np.isfinite(values) & ~is_sentinel])
    year = 365 * DAY_MICROSECONDS
    is_plausible = (moments > -15 * year) & (moments < 95 * year)
    return len(moments) > 0 and bool(is_plausible.all())


def as_datetimes(moments: np.ndarray) -> np.ndarray:
    """Convert moments to datetime64[us], with NaT for NaN."""
    result = np.nan_to_num(moments).astype(np.int64).astype("datetime64[us]")
    result[np.isnan(moments)] = np.datetime64("NaT", "us")
    return result
