"""The inputs that a date gives, besides its trend: its place in the year, the week and the day, and its holidays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError

PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}
WIDTHS = {"year": 5, "week": 8, "day": 5}
MOST_NAMES, AROUND = 30, (-2, -1, 1, 2)
"""So many holidays get an input each, and so do the days this far from any."""
YEARS = 1800, 2200


def cycles_of(days: np.ndarray) -> list[str]:
    """Those along which these dates vary. The first of each month falls on any weekday, which then means nothing."""
    steps = np.diff(np.unique(np.floor(days)))
    varies = {
        "year": np.ptp(days) >= 365 and np.ptp((days + 100) % PERIODS["year"]) > 3,
        "week": np.ptp(days) >= 7 and np.ptp(np.floor(days) % 7) > 0 and steps.min() < 28,
        "day": np.ptp(days) >= 1 and np.ptp(days % 1) > 1e-6,
    }
    return [cycle for cycle, wanted in varies.items() if wanted]


def places(days: np.ndarray, cycle: str) -> Iterator[np.ndarray]:
    """The weekday as a category, and the weekend; or the way through the cycle as a number and two harmonics."""
    if cycle == "week":
        weekday = (np.floor(days) + 3) % 7  # day 0 was a Thursday
        yield from ((weekday == day) - 1 / 7 for day in range(7))
        yield weekday >= 5
        return
    way = days / PERIODS[cycle] % 1
    yield np.nan_to_num(12**0.5 * (way - 0.5))
    yield from (np.nan_to_num(wave(2 * np.pi * turns * way)) for turns in (1, 2) for wave in (np.sin, np.cos))


def checked_region(region: Any) -> str | None:
    """YAML reads Norway's NO as false."""
    if region is not None:
        calendar_of(region := "NO" if region is False else str(region))
    return region


def calendar_of(region: str, years: Any = ()) -> Any:
    """`region` is a country's code, or one with its region's: US, DE-BY."""
    try:
        import holidays
    except ImportError:
        raise UserError("holidays need the package of that name. Install it with: pip install holidays") from None
    country, _, part = str(region).replace("_", "-").partition("-")
    known = holidays.list_supported_countries()
    if (country := country.upper()) not in known:
        raise UserError(
            f"no holidays are known for {region!r}. Give a country's ISO code, such as US, or DE-BY with a region"
        )
    parts = {own.upper(): own for own in known[country]}
    if part and part.upper() not in parts:
        raise UserError(f"{country} has no region {part!r}. Give {country} alone, or add one of: {listed(parts, 60)}")
    own = holidays.country_holidays(country)
    language = "en_US" if "en_US" in own.supported_languages else own.default_language  # not the user's locale
    return holidays.country_holidays(country, parts.get(part.upper()), years, language=language)


@dataclass(frozen=True)
class Holidays:
    region: str
    names: list[str]

    @classmethod
    def fit(cls, region: str, days: np.ndarray) -> "Holidays":
        found = _names(region, days)
        met = [name for day, name in found.items() if day in np.unique(np.floor(days))]
        names, counts = np.unique(np.array(met, str), return_counts=True)
        return cls(region, sorted(names[np.argsort(-counts, kind="stable")[:MOST_NAMES]].tolist()))

    @property
    def width(self) -> int:
        return 2 + len(AROUND) + len(self.names)

    def inputs(self, days: np.ndarray) -> Iterator[np.ndarray]:
        """Any holiday, one on a working day, the days around any, and each by name. `days` are as they were written."""
        found, days = _names(self.region, days), np.floor(days)
        yield (today := np.isin(days, list(found)))
        yield today & ((days + 3) % 7 < 5)
        yield from (np.isin(days - offset, list(found)) for offset in AROUND)
        yield from (np.isin(days, [day for day, own in found.items() if own == name]) for name in self.names)


def _names(region: str, days: np.ndarray) -> dict[int, str]:
    """By day since 1970, for the years of these days and those beside them."""
    years = np.unique(days[np.isfinite(days)] // PERIODS["year"] + 1970).astype(int)
    years = np.unique(np.r_[years - 1, years, years + 1].clip(*YEARS)).tolist()
    return {int(np.datetime64(date, "D").astype(int)): name for date, name in calendar_of(region, years).items()}
