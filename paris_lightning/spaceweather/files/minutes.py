"""From NOAA's records by the minute to an hourly series like OMNI's: at the Earth, labelled by the hour's start."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.series import DRIVERS, HOUR, PLASMA, QUIET_WIND, hourly

L1_KM = 1.5e6
FEWEST_MINUTES = 10
"""An hour with fewer is a gap."""
SLACK = pd.Timedelta(minutes=5)
"""The last hour is finished if the data reach this close to its end."""


def merged(feeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One record for each time. NOAA revises its values, so the feed that ends later wins."""
    return pd.concat(sorted(feeds, key=lambda feed: feed.index[-1])).groupby(level=0).last()


def finished(dst: pd.DataFrame, written: pd.Timestamp | None, notes: list[str]) -> pd.DataFrame:
    """Without the last hour, unless it had ended when the file was written."""
    if written and dst.index[-1] + HOUR <= written:
        return dst
    notes.append(f"Left out Dst for {dst.index[-1]:%Y-%m-%d %H:00}: that hour may be unfinished.")
    return dst[:-1]


def to_hours(
    feeds: Sequence[pd.DataFrame], origin: str, now: pd.Timestamp | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The series, and notes for the user. Without `now`, it is not known when the Dst was written."""
    frames = []
    notes: list[str] = []
    if wind := [feed for feed in feeds if "dst" not in feed]:
        frames.append(_wind(merged(wind), notes))
    if dst := [feed[["dst"]] for feed in feeds if "dst" in feed]:
        index = merged(dst)
        if (index.index != index.index.floor("h")).any():
            raise UserError(f"{origin} has Dst between the hours. Give NOAA's hourly kyoto-dst.json")
        frames.append(finished(index, now, notes))
    if not any(len(frame.dropna(how="all")) for frame in frames):
        raise UserError(f"{origin} holds no finished hour. Give a longer stretch of the feed")
    return hourly([pd.concat(frames, axis=1, sort=True)], origin), notes


def _wind(minutes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    stuck = _stuck(minutes)
    if stuck.any():
        minutes = minutes.assign(**{name: minutes[name].mask(stuck) for name in PLASMA if name in minutes})
        notes.append(
            f"From {stuck.idxmax():%Y-%m-%d %H:%M} the field jumps and the speed does not, as when the instrument "
            f"fails in a shock. Speed and density count as missing for {stuck.sum():,} min."
        )
    arrival = _arrival(minutes, stuck, notes)
    by_hour = minutes[[name for name in DRIVERS if name in minutes]].groupby(arrival.floor("h").rename("time"))
    hours = by_hour.mean().where(by_hour.count() >= FEWEST_MINUTES)
    # Slow wind that set out earlier may arrive later than the newest, so the newest says how far the data are whole.
    reach = pd.Series(arrival[minutes.index > minutes.index[-1] - SLACK]).median()
    hours = hours[hours.index + HOUR <= reach + SLACK]
    if reach.floor("h") not in hours.index:
        notes.append(f"The wind reaches {reach:%Y-%m-%d %H:%M} at the Earth. That unfinished hour is left out.")
    return hours


def _arrival(minutes: pd.DataFrame, stuck: pd.Series, notes: list[str]) -> pd.DatetimeIndex:
    """As the feed gives it; else the time of measurement plus the way from L1 at the last speed known."""
    given = minutes.get("arrival", pd.Series(pd.NaT, minutes.index, "datetime64[s]"))
    speed = minutes.get("speed", pd.Series(np.nan, minutes.index))
    speed = speed.mask(stuck, speed[::-1].rolling("30min").max()[::-1].bfill())  # it came with the wind behind it
    speed = speed.rolling("5min").median().ffill().bfill().fillna(QUIET_WIND["speed"])
    if given.isna().all():
        notes.append("The wind was measured at L1, and is shifted by 1.5 million km over its speed.")
    return pd.DatetimeIndex(given.fillna(minutes.index + pd.to_timedelta(L1_KM / speed, unit="s").dt.round("s")))


def _stuck(minutes: pd.DataFrame) -> pd.Series:
    """A field that has tripled within hours, to over 20 nT, in a wind that is slow and has hardly moved."""
    table = minutes.reindex(columns=["b", "speed"])
    smooth = table.rolling("10min").median()
    lowest = smooth.rolling("6h").min()
    jumped = (smooth["b"] > np.maximum(20, 3 * lowest["b"])).rolling("30min").max() > 0
    return jumped & (table["speed"].ffill() < np.minimum(330, 1.1 * lowest["speed"]))
