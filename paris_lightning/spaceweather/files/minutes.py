"""From NOAA's records by the minute to an hourly series like OMNI's: at the Earth, labelled by the hour's start."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.series import DRIVERS, HOUR, PLASMA, QUIET_WIND, join_hours

L1_KM = 1.5e6
"""The distance from the spacecraft, at the Lagrange point L1, to the Earth."""
MIN_MINUTES_PER_HOUR = 10
"""An hour with fewer measurements counts as missing."""
TOLERANCE = pd.Timedelta(minutes=5)
"""The last hour is finished if the data reach this close to its end."""


def keep_latest(versions: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One record for each time. Each value is from the last of the `versions` that has it."""
    return pd.concat(versions).groupby(level=0).last()


def _merge_feeds(feeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One record for each time. NOAA revises its values, so the feed that ends later wins."""
    return keep_latest(sorted(feeds, key=lambda feed: feed.index[-1]))


def drop_unfinished_hour(dst: pd.DataFrame, written: pd.Timestamp | None, notes: list[str]) -> pd.DataFrame:
    """The Dst records without their last hour, unless that hour had ended when the file was `written`."""
    if written and dst.index[-1] + HOUR <= written:
        return dst
    hour = f"{dst.index[-1]:%Y-%m-%d %H:00}"
    notes.append(Note("unfinished_dst", f"Left out Dst for {hour}: that hour may be unfinished.", hour=hour))
    return dst[:-1]


def to_hours(
    feeds: Sequence[pd.DataFrame], origin: str, now: pd.Timestamp | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The series, and notes for the user. Without `now`, it is not known when the Dst was written."""
    frames = []
    notes: list[str] = []
    wind_feeds = [feed for feed in feeds if "dst" not in feed]
    if wind_feeds:
        frames.append(_hourly_wind(_merge_feeds(wind_feeds), notes))
    dst_feeds = [feed[["dst"]] for feed in feeds if "dst" in feed]
    if dst_feeds:
        dst = _merge_feeds(dst_feeds)
        if (dst.index != dst.index.floor("h")).any():
            raise UserError(f"{origin} has Dst between the hours. Give NOAA's hourly kyoto-dst.json")
        frames.append(drop_unfinished_hour(dst, now, notes))
    if all(frame.dropna(how="all").empty for frame in frames):
        raise UserError(f"{origin} holds no finished hour. Give a longer stretch of the feed")
    return join_hours([pd.concat(frames, axis=1, sort=True)], origin), notes


def _hourly_wind(minutes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The mean wind of each finished hour at the Earth."""
    stuck = _speed_is_stuck(minutes)
    if stuck.any():
        minutes = minutes.assign(**{name: minutes[name].mask(stuck) for name in PLASMA if name in minutes})
        start = f"{stuck.idxmax():%Y-%m-%d %H:%M}"
        count = int(stuck.sum())
        text = (
            f"From {start} the field jumps and the speed does not, as when the instrument "
            f"fails in a shock. Speed and density count as missing for {count:,} min."
        )
        notes.append(Note("stuck_speed", text, start=start, minutes=count))
    arrival = _arrival(minutes, stuck, notes)
    columns = [name for name in DRIVERS if name in minutes]
    by_hour = minutes[columns].groupby(arrival.floor("h").rename("time"))
    hours = by_hour.mean().where(by_hour.count() >= MIN_MINUTES_PER_HOUR)
    # Slow wind that set out earlier may arrive after the newest records, so it is those that tell how far the data
    # are complete.
    is_newest = minutes.index > minutes.index[-1] - TOLERANCE
    reach = pd.Series(arrival[is_newest]).median()
    hours = hours[hours.index + HOUR <= reach + TOLERANCE]
    if reach.floor("h") not in hours.index:
        end = f"{reach:%Y-%m-%d %H:%M}"
        text = f"The wind reaches {end} at the Earth. That unfinished hour is left out."
        notes.append(Note("unfinished_wind", text, end=end))
    return hours


def _arrival(minutes: pd.DataFrame, stuck: pd.Series, notes: list[str]) -> pd.DatetimeIndex:
    """When each record's wind reaches the Earth: as the feed says, or else after travelling at the last known speed."""
    given = minutes.get("arrival", pd.Series(pd.NaT, minutes.index, "datetime64[s]"))
    speed = minutes.get("speed", pd.Series(np.nan, minutes.index))
    # Where the speed is stuck, the wind is taken to have travelled as fast as the wind just behind it.
    fastest_of_next_half_hour = speed[::-1].rolling("30min").max()[::-1]
    speed = speed.mask(stuck, fastest_of_next_half_hour.bfill())
    speed = speed.rolling("5min").median().ffill().bfill().fillna(QUIET_WIND["speed"])
    if given.isna().all():
        text = "The wind was measured at L1, and is delayed by the time that it takes to travel 1.5 million km."
        notes.append(Note("shifted_from_l1", text))
    travel_time = pd.to_timedelta(L1_KM / speed, unit="s").dt.round("s")
    return pd.DatetimeIndex(given.fillna(minutes.index + travel_time))


def _speed_is_stuck(minutes: pd.DataFrame) -> pd.Series:
    """The minutes in which the plasma instrument seems to have failed in a shock.

    The field has then tripled within hours, to over 20 nT, while the reported speed is low and has hardly risen.
    """
    table = minutes.reindex(columns=["b", "speed"])
    smooth = table.rolling("10min").median()
    lowest = smooth.rolling("6h").min()
    field_is_high = smooth["b"] > np.maximum(20, 3 * lowest["b"])
    field_has_jumped = field_is_high.rolling("30min").max() > 0
    speed_is_low = table["speed"].ffill() < np.minimum(330, 1.1 * lowest["speed"])
    return field_has_jumped & speed_is_low
