"""Fetching NOAA's newest solar wind and Dst, and keeping them so that the history grows."""

from dataclasses import dataclass
from pathlib import Path
from time import time
from urllib.parse import urljoin

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.files import cache_folder, fingerprint, write_text
from paris_lightning.spaceweather.files import minutes, swpc
from paris_lightning.spaceweather.files.download import FetchError, get
from paris_lightning.spaceweather.files.loading import decode
from paris_lightning.spaceweather.series import FIELD, HOUR

SERVICE = "https://services.swpc.noaa.gov/"
WIND, DST = "products/geospace/propagated-solar-wind.json", "products/kyoto-dst.json"
OLDEST = {"wind": pd.Timedelta(hours=1), "dst": pd.Timedelta(hours=3)}
"""A feed whose newest measurement is older is stale. Dst is labelled by the start of its hour."""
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
    """`url` is the service's, or the propagated feed's own."""
    if url.endswith(WIND) or not url.lower().endswith(".json"):
        root = url.removesuffix(WIND).rstrip("/")
        return {"wind": f"{root}/{WIND}", "dst": f"{root}/{DST}"}
    return {"wind": url, "dst": urljoin(url, Path(DST).name)}


def fetch(url: str, timeout: float, with_dst: bool) -> Live:
    now, urls = pd.Timestamp(int(time()), unit="s"), addresses(url)
    folder = cache_folder() / "swpc" / fingerprint(urls["wind"])
    feeds, newest = [], {}
    for kind in ["wind", *["dst"] * with_dst]:
        records = _reply(urls[kind], timeout)
        needed = ["dst"] if kind == "dst" else [*FIELD, "arrival"]
        if not set(needed) <= set(records) or not len(usable := records.dropna(subset=needed)):
            raise UserError(
                f"{urls[kind]} sent no {'Dst' if kind == 'dst' else 'propagated field'}. Check --url, or try later"
            )
        newest[kind] = usable.index[-1]
        when = f"{urls[kind]} ends at {newest[kind]:%Y-%m-%d %H:%M} UTC"
        if newest[kind] > now + HOUR / 4:
            raise UserError(f"{when}, {_span(newest[kind] - now)} ahead of this machine's clock. Set the clock")
        feeds.append(_with_history(records, folder, kind, now))
        if now - newest[kind] > OLDEST[kind]:
            raise UserError(f"the feed is stale: {when}, {_span(now - newest[kind])} ago. Try again later")
    feeds[1:] = [dst[feeds[0].index[0] :] for dst in feeds[1:] if len(dst[feeds[0].index[0] :])]
    series, notes = minutes.to_hours(feeds, urls["wind"], now)
    return Live(series, now, newest["wind"], folder, notes)


def _reply(url: str, timeout: float) -> pd.DataFrame:
    try:
        return swpc.parse_feed(decode(get(url, timeout), url), f"the reply of {url}")
    except FetchError as error:
        raise UserError(f"could not fetch {url}: {error}. Check the network and --url, or try again later") from None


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
