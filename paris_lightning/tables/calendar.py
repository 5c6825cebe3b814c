"""The inputs that a date gives, besides its trend: its place in the year, month, week and day, and its holidays."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from paris_lightning.basics.phrases import listed
from paris_lightning.basics.storable import storable
from paris_lightning.errors import UserError

PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}
"""The length of each cycle, in days."""
WIDTHS = {"year": 5, "week": 8, "day": 5}
"""The number of inputs that `cycle_inputs` gives for each cycle."""
MONTH_EDGES = (1, 3)
"""Each gives two inputs: whether a date is among so many first days of its month, and among so many last."""
MIN_MONTHS = 4
"""The start and the end of a month are learned from at least this many months."""
MAX_HOLIDAY_NAMES = 30
"""At most this many holidays, the most frequent in training, get an input of their own."""
MIN_YEAR = 1800
MAX_YEAR = 2200
"""Holidays are looked up only within these years."""
FALLBACK_YEARS = range(1950, 2051)
"""These stand in for the training years of a model that did not store them."""


def cycles_of(days: np.ndarray) -> list[str]:
    """Return the cycles along which these dates, given in days since 1970, vary.

    Monthly dates have no weekly cycle: the first of each month falls on any weekday, which then means nothing.
    """
    steps = np.diff(np.unique(np.floor(days)))
    day_of_year = (days + 100) % PERIODS["year"]  # shifted, so that each 1 January does not straddle the year's end
    varies = {
        "year": np.ptp(days) >= 365 and np.ptp(day_of_year) > 3,
        "week": np.ptp(days) >= 7 and np.ptp(np.floor(days) % 7) > 0 and steps.min() < 28,
        "day": np.ptp(days) >= 1 and np.ptp(days % 1) > 1e-6,
    }
    return [cycle for cycle, wanted in varies.items() if wanted]


def cycle_inputs(days: np.ndarray, cycle: str) -> Iterator[np.ndarray]:
    """Yield the inputs that say where in one cycle each date lies.

    The week gives seven centred weekday indicators and a weekend indicator. The year and the day give, for the phase p
    in [0, 1), sqrt(12) (p - 1/2) and then sin(2 pi k p) and cos(2 pi k p) for k = 1, 2.
    """
    if cycle == "week":
        weekday = _weekday(days)
        yield from ((weekday == day) - 1 / 7 for day in range(7))
        yield weekday >= 5
        return
    phase = days / PERIODS[cycle] % 1
    is_known = ~np.isnan(phase)
    yield np.where(is_known, 12**0.5 * (phase - 0.5), 0)
    for harmonic in (1, 2):
        angle = 2 * np.pi * harmonic * phase
        yield np.where(is_known, np.sin(angle), 0)
        yield np.where(is_known, np.cos(angle), 0)


def month_edges_of(days: np.ndarray) -> tuple[int, ...]:
    """Return `MONTH_EDGES` for daily or finer dates that span several months, and nothing for any others."""
    distinct = np.unique(np.floor(days))
    if np.ptp(distinct) < 30 * MIN_MONTHS:
        return ()
    is_daily = np.median(np.diff(distinct)) <= 1
    return MONTH_EDGES if is_daily else ()


def month_edge_inputs(days: np.ndarray, edges: Iterable[int]) -> Iterator[np.ndarray]:
    """Yield two masks for each of the `edges`: the dates among so many first days of a month, and so many last."""
    known = np.isfinite(days)
    dates = np.floor(np.where(known, days, 0)).astype(np.int64).astype("datetime64[D]")
    month = dates.astype("datetime64[M]")
    days_since_start = (dates - month).astype(int)
    days_to_next_month = (month + np.timedelta64(1, "M") - dates).astype(int)
    for edge in edges:
        yield known & (days_since_start < edge)
        yield known & (days_to_next_month <= edge)


def _weekday(days: np.ndarray) -> np.ndarray:
    """Return 0 for Monday to 6 for Sunday. Day 0, 1 January 1970, was a Thursday."""
    return (np.floor(days) + 3) % 7


def parse_region(region: object) -> str | None:
    """Return the `holidays` setting as a region's code, or raise a `UserError` if no calendar is known for it."""
    if region is None:
        return None
    code = "NO" if region is False else str(region)  # YAML reads Norway's NO as false.
    calendar_of(code)
    return code


def calendar_of(region: str, years: Iterable[int] = ()) -> Mapping[date, str]:
    """Return the holidays of these years by date. `region` is a code such as US, or DE-BY for part of a country."""
    try:
        import holidays
    except ImportError:
        raise UserError("holidays need the package of that name. Install it with: pip install holidays") from None
    country, _, part = str(region).replace("_", "-").partition("-")
    country = country.upper()
    known = holidays.list_supported_countries()
    if country not in known:
        raise UserError(
            f"no holidays are known for {region!r}. Give a country's ISO code, such as US, or DE-BY with a region"
        )
    parts = {code.upper(): code for code in known[country]}
    if part and part.upper() not in parts:
        raise UserError(f"{country} has no region {part!r}. Give {country} alone, or add one of: {listed(parts, 60)}")
    national = holidays.country_holidays(country)
    # The language is fixed, because the names are stored and must not depend on the user's locale.
    language = "en_US" if "en_US" in national.supported_languages else national.default_language
    return holidays.country_holidays(country, parts.get(part.upper()), years, language=language)


def normalised_names(entry: str) -> list[str]:
    """Split one day's entry in the `holidays` package into names that stay the same from year to year.

    "A; B" is two holidays. "(estimated)", which marks a lunar date that is not yet confirmed, is dropped, and so is
    the date in "Day off (substituted from 01/02/2020)". "(observed)" is kept, because a day off in lieu need not
    resemble the feast itself.
    """
    entry = re.sub(r" \((estimated|substituted from [^)]*)\)|, estimated(?=\))", "", entry)
    return [name.strip() for name in entry.split(";")]


@storable
@dataclass(frozen=True)
class Holidays:
    """A region's holidays as inputs. All `days` are days since 1970 by the local clock, as the dates were written."""

    region: str
    names: list[str]
    """The holidays that have an input of their own."""
    normalised: bool = False
    """Whether `names` went through `normalised_names`. Release 0.3 stored the package's entries as they were."""
    offsets: tuple[int, ...] = (-2, -1, 1, 2)
    """Each has an input, which marks the dates that lie this many days after any holiday."""
    years: tuple[int, ...] = ()
    """The years of the training dates and those beside them. Only `missing_names` reads them."""

    def __post_init__(self) -> None:
        # JSON gives tuples back as lists.
        object.__setattr__(self, "offsets", tuple(self.offsets))
        object.__setattr__(self, "years", tuple(self.years))

    @classmethod
    def fit(cls, region: str, days: np.ndarray) -> "Holidays":
        """Choose the holidays that fall on the most distinct training days."""
        years = _years_near(days)
        training_days = set(np.unique(np.floor(days)).tolist())
        by_day = _names_by_day(region, years, normalised=True)
        occurrences = [name for day, names in by_day.items() if day in training_days for name in names]
        distinct, counts = np.unique(np.array(occurrences, str), return_counts=True)
        most_frequent = distinct[np.argsort(-counts, kind="stable")[:MAX_HOLIDAY_NAMES]]
        return cls(region, sorted(most_frequent.tolist()), normalised=True, years=tuple(years))

    @property
    def width(self) -> int:
        """The number of inputs."""
        return 2 + len(self.offsets) + len(self.names)

    def inputs(self, days: np.ndarray) -> Iterator[np.ndarray]:
        """Yield `width` masks: any holiday, any from Monday to Friday, one for each offset, and one for each name."""
        by_day = _names_by_day(self.region, _years_near(days), self.normalised)
        days = np.floor(days)
        is_holiday = np.isin(days, list(by_day))
        yield is_holiday
        yield is_holiday & (_weekday(days) < 5)
        for offset in self.offsets:
            yield np.isin(days - offset, list(by_day))
        for name in self.names:
            yield np.isin(days, [day for day, names in by_day.items() if name in names])

    def missing_names(self, days: np.ndarray) -> list[str]:
        """Return the stored names that the installed package gives neither near `days` nor near the training years.

        The package has then renamed or removed them, so their inputs are always 0. A holiday that happened only once
        is not missing, because the package still lists it in its training year.
        """
        missing = list(self.names)
        for years in (_years_near(days), self.years or FALLBACK_YEARS):
            if missing:
                by_day = _names_by_day(self.region, years, self.normalised)
                given = {name for names in by_day.values() for name in names}
                missing = [name for name in missing if name not in given]
        return missing


def years_of(days: np.ndarray) -> list[int]:
    """Return the distinct years of these days."""
    dates = np.unique(np.floor(days[np.isfinite(days)])).astype(np.int64).astype("datetime64[D]")
    return (np.unique(dates.astype("datetime64[Y]")).astype(int) + 1970).tolist()


def uncovered_years(region: str, days: np.ndarray) -> list[int]:
    """Return the years of these days for which the `holidays` package has no holiday of the region."""
    covered = {day.year for day in calendar_of(region, _years_near(days))}
    return [year for year in years_of(days) if year not in covered]


def _years_near(days: np.ndarray) -> list[int]:
    """Return the years of these days, and the year before and after each."""
    years = np.unique(days[np.isfinite(days)] // PERIODS["year"] + 1970).astype(int)
    near = np.concatenate([years - 1, years, years + 1])
    return np.unique(near.clip(MIN_YEAR, MAX_YEAR)).tolist()


def _names_by_day(region: str, years: Iterable[int], normalised: bool) -> dict[int, list[str]]:
    """Return the names of the holidays in these years, keyed by days since 1970."""
    return {
        (day - date(1970, 1, 1)).days: normalised_names(entry) if normalised else [entry]
        for day, entry in calendar_of(region, years).items()
    }
