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
WIND, DST = "products/geospace/propagated-solar-wind.json", "products/kyoto-dst.json"
OLDEST = {"wind": pd.Timedelta(hours=1), "dst": pd.Timedelta(hours=3)}
"""A feed whose newest measurement is older is stale. Dst is labelled by the start of its hour."""
RETRIES = 2
REMEMBERED = pd.Timedelta(days=90)
LONGEST_BREAK = pd.Timedelta(days=3)
"""History before a longer break says less about today than the usual wind does, and is not read."""


@dataclass(frozen=True)
class Live:
    series: pd.DataFrame
    now: pd.Timestamp
    measured: pd.Timestamp
    """When the newest field was."""
    history: Path
    notes: list[str]

    @property
    def age(self) -> str:
        return _span(self.now - self.measured)


def addresses(url: str) -> dict[str, str]:
    """`url` is the service's, or that of a propagated feed: the week's or the hour's."""
    if not urlsplit(url).path.lower().endswith(".json"):
        return {"wind": f"{url.rstrip('/')}/{WIND}", "dst": f"{url.rstrip('/')}/{DST}"}
    root, found, _ = url.rpartition(WIND.rpartition("/")[0] + "/")
    return {"wind": url, "dst": root + DST if found else urljoin(url, Path(DST).name)}


def fetch(url: str, timeout: float, with_dst: bool) -> Live:
    now, urls = pd.Timestamp(int(time()), unit="s"), addresses(url)
    folder = cache_folder() / "swpc" / fingerprint(urls["wind"].replace("-1-hour.json", ".json"))
    feeds, newest = [], {}
    notes: list[str] = []
    for kind in ["wind", *["dst"] * with_dst]:
        records, written = _reply(urls[kind], timeout)
        needed = ["dst"] if kind == "dst" else [*FIELD, "arrival"]
        if not set(needed) <= set(records) or not len(usable := records.dropna(subset=needed)):
            raise UserError(
                f"{urls[kind]} sent no {'Dst' if kind == 'dst' else 'propagated field'}. Check --url, or try later"
            )
        newest[kind] = usable.index[-1]
        when = f"{urls[kind]} ends at {newest[kind]:%Y-%m-%d %H:%M} UTC"
        if newest[kind] > now + HOUR / 4:
            raise UserError(f"{when}, {_span(newest[kind] - now)} ahead of this machine's clock. Set the clock")
        if kind == "dst":
            records = minutes.finished(records, written and min(written, now), notes)
        feeds += [_with_history(records, folder, kind, now)] if len(records) else []
        if now - newest[kind] > OLDEST[kind]:
            raise UserError(f"the feed is stale: {when}, {_span(now - newest[kind])} ago. Try again later")
    feeds[1:] = [dst[feeds[0].index[0] :] for dst in feeds[1:] if len(dst[feeds[0].index[0] :])]
    series, more = minutes.to_hours(feeds, urls["wind"], now)
    return Live(series, now, newest["wind"], folder, more + notes)


def _reply(url: str, timeout: float) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The records, and when the server says that it wrote them."""
    try:
        response = retried(lambda: reply(url, timeout), RETRIES)
    except FetchError as error:
        raise UserError(f"could not fetch {url}: {error}. Check the network and --url, or try again later") from None
    written = pd.to_datetime(response.headers.get("Last-Modified", ""), errors="coerce", utc=True)
    records = swpc.parse_feed(decode(response.content, url), f"the reply of {url}")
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
        for day, own in records.groupby(records.index.floor("D")):
            file = folder / f"{kind}_{day:%Y-%m-%d}.json"
            text = swpc.as_feed(pd.concat([*stored(file), own]).groupby(level=0).last())
            if not file.exists() or file.read_text(errors="replace") != text:
                write_text(file, text)
        days = pd.date_range((now - REMEMBERED).floor("D"), records.index[0], freq="D")
        earlier = [own for day in days for own in stored(folder / f"{kind}_{day:%Y-%m-%d}.json")]
    whole = pd.concat([*earlier, records]).groupby(level=0).last()
    breaks = whole.index[whole.index.to_series().diff() > LONGEST_BREAK]
    return whole[breaks[-1] :] if len(breaks) else whole


def _span(span: pd.Timedelta) -> str:
    count = max(span.total_seconds(), 0) / 60
    return f"{count:.0f} min" if count < 120 else f"{count / 60:.0f} h" if count < 2880 else f"{count / 1440:,.0f} days"
