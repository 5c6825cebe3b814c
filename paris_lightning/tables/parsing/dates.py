"""Dates as people write them. All are given as microseconds since 1970 in UTC, with NaN for what is no date."""

import datetime
import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.tables.files.grid import mask
from paris_lightning.tables.files.settings import DATE_ORDERS
from paris_lightning.tables.parsing.numerals import clock_seconds, extracted, floats, plain

DAY = 86_400e6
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
_PARTS = (
    r"^(?P<date>.+?)(?:(?:t|,? +|,? at |_)(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>(?:[ap]\.?m\.?)?) ?(?:z|utc|gmt)?(?:(?P<east>[-+]\d\d):?(?P<east_m>\d\d)?)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? +")
_NAMED_AS_DATE = re.compile(r"(?i)(^|[\W_])(date|datum|fecha|datetime|timestamp)($|[\W_])|[ _](on|at)$|(?-i:[a-z]Date)")


def read_dates(words: pa.Array) -> dict[str, np.ndarray]:
    """The words' values for each order of day, month and year."""
    part = extracted(pc.utf8_lower(plain(words)), _PARTS)
    clock = floats(pc.replace_substring(part["s"], ",", "."))
    seconds = np.nan_to_num(clock_seconds(floats(part["h"]), floats(part["m"]), clock, part["half"]))
    seconds -= _east(part)
    dates = part["date"].fill_null("").dictionary_encode()
    days = np.array([_days(date) for date in dates.dictionary.to_pylist()]).reshape(-1, 3)[np.array(dates.indices)]
    return {order: days[:, place] * DAY + np.round(seconds * 1e6) for place, order in enumerate(DATE_ORDERS)}


def zone_offsets(words: pa.Array) -> np.ndarray:
    """How far each word's own clock is ahead of UTC."""
    return 1e6 * _east(extracted(pc.utf8_lower(plain(words)), _PARTS))


def _east(part: dict[str, pa.Array]) -> np.ndarray:
    east = 3600 * np.abs(np.nan_to_num(floats(part["east"]))) + 60 * np.nan_to_num(floats(part["east_m"]))
    return np.where(mask(pc.starts_with(part["east"], "-")), -east, east)


def _days(text: str) -> list[float]:
    """Days since 1970 if the date is read as dmy, as mdy and as ymd."""
    if found := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text):
        return [_day(*found.groups())] * 3
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        first, between, second, last = found.groups()
        if between == "." and len(last) == 2 and len(first + second) < 4:  # a version, such as 1.2.10
            return [np.nan] * 3
        ymd = _day(first, second, last) if len(first) == len(last) == 2 else np.nan
        return [_day(last, second, first), _day(last, first, second), ymd]
    if found := re.fullmatch(r"((?:19|20)\d\d)[-/](\d\d)", text) or re.fullmatch(r"(\d\d?)/((?:19|20)\d\d)", text):
        year, month = sorted(found.groups(), key=len, reverse=True)
        return [_day(year, month, "1")] * 3
    return [_named(text) if len(text) < 40 else np.nan] * 3


def _named(text: str) -> float:
    """31 Jan 2024, January 31st, 2024, 31-Jan-24, 2024 Jan 31 and Jan 2024."""
    text = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", _WEEKDAY.sub("", text))
    names, numbers = re.findall(r"[^\d\s,./-]+", text), re.findall(r"\d+", text)
    if len(names) != 1 or names[0] not in _MONTHS:
        return np.nan
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    if len(numbers) != 2:
        return np.nan
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _day(year, str(_MONTHS[names[0]]), day) if len(year) in (2, 4) else np.nan


def _day(year: str, month: str, day: str) -> float:
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
    try:
        return (datetime.date(century + int(year), int(month), int(day)) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan


def from_numbers(values: np.ndarray) -> np.ndarray:
    """20240131, a spreadsheet's day count such as 45322 (1927 to 2119), or Unix seconds from 1973 on."""
    moments = np.where((values >= 10_000) & (values <= 80_000), np.round((values - 25_569) * 86_400) * 1e6, np.nan)
    moments = np.where((values >= 1e8) & (values < 5e9), np.round(values * 1e6), moments)
    compact = (values >= 1800_00_00) & (values < 2200_00_00) & (np.floor(values) == values)
    distinct, places = np.unique(values[compact].astype(int).astype(str), return_inverse=True)
    moments[compact] = np.array([_day(text[:4], text[4:6], text[6:]) for text in distinct])[places] * DAY
    return moments


def are_dates(name: str, values: np.ndarray) -> bool:
    """Whether both its name and all of its values say that a column of numbers holds dates."""
    if not _NAMED_AS_DATE.search(name):
        return False
    moments = from_numbers(values[np.isfinite(values)])
    return len(moments) > 0 and bool(((moments > -15 * 365 * DAY) & (moments < 95 * 365 * DAY)).all())


def as_datetimes(moments: np.ndarray) -> np.ndarray:
    result = np.nan_to_num(moments).astype(np.int64).astype("datetime64[us]")
    result[np.isnan(moments)] = np.datetime64("NaT")
    return result
