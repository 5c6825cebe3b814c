"""Fetching NOAA's newest solar wind and Dst, and keeping them so that the history grows."""

from dataclasses import dataclass
from pathlib import Path
from time import time
from urllib.parse import urljoin, urlsplit

import pandas as pd

from paris_lightning.basics.files import cache_folder, fingerprint, write_text
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import minutes, swpc
from paris_lightning.spaceweather.files.download import FetchError, reply, retried
from paris_lightning.spaceweather.files.loading import decode
from paris_lightning.spaceweather.series import FIELD, HOUR

SERVICE = "https://services.swpc.noaa.gov/"
WIND = "products/geospace/propagated-solar-wind.json"
DST = "products/kyoto-dst.json"
MAX_AGE = {"wind": pd.Timedelta(hours=1), "dst": pd.Timedelta(hours=3)}
"""A feed whose newest measurement is older is stale. Dst is labelled by the start of its hour."""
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
    root, found, _ = url.rpartition(WIND.rpartition("/")[0] + "/")
    return {"wind": url, "dst": root + DST if found else urljoin(url, Path(DST).name)}


def fetch(url: str, timeout: float, with_dst: bool) -> Live:
    now = pd.Timestamp(int(time()), unit="s")
    urls = addresses(url)
    folder = cache_folder() / "swpc" / fingerprint(urls["wind"].replace("-1-hour.json", ".json"))
    feeds = {}
    newest = {}
    notes: list[str] = []
    for kind in ["wind", "dst"] if with_dst else ["wind"]:
        records, written = _fetch_records(urls[kind], timeout)
        needed = ["dst"] if kind == "dst" else [*FIELD, "arrival"]
        if not set(needed) <= set(records) or not len(usable := records.dropna(subset=needed)):
            raise UserError(
                f"{urls[kind]} sent no {'Dst' if kind == 'dst' else 'propagated field'}. Check --url, or try later"
            )
        newest[kind] = usable.index[-1]
        when = f"{urls[kind]} ends at {newest[kind]:%Y-%m-%d %H:%M} UTC"
        if newest[kind] > now + HOUR / 4:
            raise UserError(f"{when}, {_duration(newest[kind] - now)} ahead of this machine's clock. Set the clock")
        if kind == "dst":
            records = minutes.finished(records, min(written, now) if written else None, notes)
        if len(records):
            feeds[kind] = _with_history(records, folder, kind, now)
        if now - newest[kind] > MAX_AGE[kind]:
            raise UserError(f"the feed is stale: {when}, {_duration(now - newest[kind])} ago. Try again later")
    if "dst" in feeds:  # Dst from before the first solar wind is of no use
        feeds["dst"] = feeds["dst"][feeds["wind"].index[0] :]
    series, hourly_notes = minutes.to_hours([feed for feed in feeds.values() if len(feed)], urls["wind"], now)
    return Live(series, now, newest["wind"], folder, hourly_notes + notes)


def _fetch_records(url: str, timeout: float) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The records, and when the server says that it wrote them.

    NOAA sometimes sends cut-off JSON with a status of 200, so a reply that cannot be parsed is asked for again too.
    """

    def attempt() -> tuple[pd.DataFrame, str]:
        response = reply(url, timeout)
        try:
            records = swpc.parse_feed(decode(response.content, url), f"the reply of {url}")
        except UserError as error:
            raise UnreadableReplyError(str(error)) from None
        return records, response.headers.get("Last-Modified", "")

    try:
        records, last_modified = retried(attempt, RETRIES)
    except UnreadableReplyError as error:
        raise UserError(str(error)) from None
    except FetchError as error:
        raise UserError(f"could not fetch {url}: {error}. Check the network and --url, or try again later") from None
    written = pd.to_datetime(last_modified, errors="coerce", utc=True)
    return records, None if pd.isna(written) else written.tz_localize(None)


def _with_history(records: pd.DataFrame, folder: Path, kind: str, now: pd.Timestamp) -> pd.DataFrame:
    """Keep the records, in a file for each day, and put the earlier ones before them."""
    from filelock import FileLock

    def stored(file: Path) -> list[pd.DataFrame]:
        try:
            return [swpc.parse_feed(file.read_text(errors="replace"), str(file))] if file.exists() else []
        except UserError:
            raise UserError(f"{file} is damaged. Delete it, which loses that day's history") from None

    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        for day, of_day in records.groupby(records.index.floor("D")):
            file = folder / f"{kind}_{day:%Y-%m-%d}.json"
            text = swpc.as_feed(pd.concat([*stored(file), of_day]).groupby(level=0).last())
            if not file.exists() or file.read_text(errors="replace") != text:
                write_text(file, text)
        days = pd.date_range((now - MAX_HISTORY).floor("D"), records.index[0], freq="D")
        earlier = [kept for day in days for kept in stored(folder / f"{kind}_{day:%Y-%m-%d}.json")]
    history = pd.concat([*earlier, records]).groupby(level=0).last()
    breaks = history.index[history.index.to_series().diff() > MAX_BREAK]
    return history[breaks[-1] :] if len(breaks) else history


def _duration(span: pd.Timedelta) -> str:
    in_minutes = max(span.total_seconds(), 0) / 60
    if in_minutes < 120:
        return f"{in_minutes:.0f} min"
    if in_minutes < 48 * 60:
        return f"{in_minutes / 60:.0f} h"
    return f"{in_minutes / (24 * 60):,.0f} days"
