"""Fetching NOAA's newest solar wind and Dst, and keeping them so that the history grows."""

from dataclasses import dataclass
from pathlib import Path
from time import time
from urllib.parse import urljoin, urlsplit

import pandas as pd

from paris_lightning.basics.files import cache_folder, fingerprint, write_text
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import minutes, swpc
from paris_lightning.spaceweather.files.download import FetchError, request, retry
from paris_lightning.spaceweather.files.loading import decode
from paris_lightning.spaceweather.series import FIELD, HOUR

SERVICE = "https://services.swpc.noaa.gov/"
WIND = "products/geospace/propagated-solar-wind.json"
DST = "products/kyoto-dst.json"
MAX_AGE = {"wind": pd.Timedelta(hours=1), "dst": pd.Timedelta(hours=3)}
"""A feed whose newest measurement is older is stale. Dst is labelled by the start of its hour."""
MAX_CLOCK_ERROR = HOUR / 4
"""A measurement may seem to lie this far in the future before the machine's clock is taken to be wrong."""
RETRIES = 2
MAX_HISTORY = pd.Timedelta(days=90)
"""How far back the records of earlier fetches are read."""
MAX_BREAK = pd.Timedelta(days=3)
"""History before a longer break says less about today than the usual wind does, and is not read."""


class UnreadableReplyError(FetchError):
    """The server answered, but not with a whole feed. The message is a complete one for the user."""


@dataclass(frozen=True)
class Live:
    """The result of one fetch, joined to the history of earlier ones."""

    series: pd.DataFrame
    now: pd.Timestamp
    measured: pd.Timestamp
    """When the newest value of the field was measured."""
    history: Path
    """The folder in which the records are kept."""
    notes: list[str]

    @property
    def age(self) -> str:
        return _duration(self.now - self.measured)


def addresses(url: str) -> dict[str, str]:
    """The addresses of both feeds. `url` is that of the service, or of its propagated wind for a week or an hour."""
    if not urlsplit(url).path.lower().endswith(".json"):
        return {"wind": f"{url.rstrip('/')}/{WIND}", "dst": f"{url.rstrip('/')}/{DST}"}
    wind_folder, _, _ = WIND.rpartition("/")
    service, is_in_service, _ = url.rpartition(f"{wind_folder}/")
    dst_url = service + DST if is_in_service else urljoin(url, Path(DST).name)
    return {"wind": url, "dst": dst_url}


def fetch(url: str, timeout: float, with_dst: bool) -> Live:
    """Fetch the solar wind, and Dst if asked, and add them to the history in the cache. See `addresses` for `url`."""
    now = pd.Timestamp(int(time()), unit="s")
    urls = addresses(url)
    weekly_url = urls["wind"].replace("-1-hour.json", ".json")  # the feeds of an hour and of a week share a history
    folder = cache_folder() / "swpc" / fingerprint(weekly_url)

    wind, _ = _fetch_records(urls["wind"], timeout)
    measured = _newest_time(wind, [*FIELD, "arrival"], "propagated field", urls["wind"], now)
    wind = _with_history(wind, folder, "wind", now)
    _check_fresh(measured, MAX_AGE["wind"], urls["wind"], now)

    feeds = [wind]
    dst_notes: list[str] = []
    if with_dst:
        dst = _fetch_dst(urls["dst"], timeout, folder, now, dst_notes)
        dst = dst[wind.index[0] :]  # Dst from before the first solar wind is of no use
        if len(dst):
            feeds.append(dst)
    series, notes = minutes.to_hours(feeds, urls["wind"], now)
    return Live(series, now, measured, folder, notes + dst_notes)


def _fetch_dst(url: str, timeout: float, folder: Path, now: pd.Timestamp, notes: list[str]) -> pd.DataFrame:
    """The Dst of the finished hours, with its history."""
    records, written = _fetch_records(url, timeout)
    newest = _newest_time(records, ["dst"], "Dst", url, now)
    if written:
        written = min(written, now)
    records = minutes.drop_unfinished_hour(records, written, notes)
    if len(records):
        records = _with_history(records, folder, "dst", now)
    _check_fresh(newest, MAX_AGE["dst"], url, now)
    return records


def _newest_time(records: pd.DataFrame, needed: list[str], quantity: str, url: str, now: pd.Timestamp) -> pd.Timestamp:
    """The time of the last record that has all the `needed` columns. An error calls those `quantity`."""
    usable = records.reindex(columns=needed).dropna()
    if usable.empty:
        raise UserError(f"{url} sent no {quantity}. Check --url, or try later")
    newest = usable.index[-1]
    if newest > now + MAX_CLOCK_ERROR:
        raise UserError(
            f"{url} ends at {newest:%Y-%m-%d %H:%M} UTC, {_duration(newest - now)} ahead of this machine's clock. "
            "Set the clock"
        )
    return newest


def _check_fresh(newest: pd.Timestamp, max_age: pd.Timedelta, url: str, now: pd.Timestamp) -> None:
    age = now - newest
    if age > max_age:
        raise UserError(
            f"the feed is stale: {url} ends at {newest:%Y-%m-%d %H:%M} UTC, {_duration(age)} ago. Try again later"
        )


def _fetch_records(url: str, timeout: float) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The records, and when the server says that it wrote them.

    NOAA sometimes sends cut-off JSON with a status of 200, so a reply that cannot be parsed is asked for again too.
    """

    def attempt() -> tuple[pd.DataFrame, str]:
        response = request(url, timeout)
        try:
            records = swpc.parse_feed(decode(response.content, url), f"the reply of {url}")
        except UserError as error:
            raise UnreadableReplyError(str(error)) from None
        return records, response.headers.get("Last-Modified", "")

    try:
        records, last_modified = retry(attempt, RETRIES)
    except UnreadableReplyError as error:
        raise UserError(str(error)) from None
    except FetchError as error:
        raise UserError(f"could not fetch {url}: {error}. Check the network and --url, or try again later") from None
    written = pd.to_datetime(last_modified, errors="coerce", utc=True)
    return records, None if pd.isna(written) else written.tz_localize(None)


def _with_history(records: pd.DataFrame, folder: Path, kind: str, now: pd.Timestamp) -> pd.DataFrame:
    """Keep the records, in a file for each day, and put the earlier ones before them."""
    from filelock import FileLock

    def file_of(day: pd.Timestamp) -> Path:
        return folder / f"{kind}_{day:%Y-%m-%d}.json"

    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        for day, of_day in records.groupby(records.index.floor("D")):
            _store_day(of_day, file_of(day))
        days = pd.date_range((now - MAX_HISTORY).floor("D"), records.index[0], freq="D")
        earlier = [_read_day(file) for file in map(file_of, days) if file.exists()]
    history = minutes.keep_latest([*earlier, records])
    breaks = history.index[history.index.to_series().diff() > MAX_BREAK]
    return history[breaks[-1] :] if len(breaks) else history


def _store_day(records: pd.DataFrame, file: Path) -> None:
    """Add one day's records to its file, which is not written again if they change nothing."""
    stored = [_read_day(file)] if file.exists() else []
    text = swpc.as_feed(minutes.keep_latest([*stored, records]))
    if not stored or file.read_text(errors="replace") != text:
        write_text(file, text)


def _read_day(file: Path) -> pd.DataFrame:
    try:
        return swpc.parse_feed(file.read_text(errors="replace"), str(file))
    except UserError:
        raise UserError(f"{file} is damaged. Delete it, which loses that day's history") from None


def _duration(span: pd.Timedelta) -> str:
    in_minutes = max(span.total_seconds(), 0) / 60
    if in_minutes < 120:
        return f"{in_minutes:.0f} min"
    if in_minutes < 48 * 60:
        return f"{in_minutes / 60:.0f} h"
    return f"{in_minutes / (24 * 60):,.0f} days"
