"""Downloading the yearly OMNI2 files into the user's cache, once."""

from collections.abc import Callable
from pathlib import Path
from time import sleep, time
from typing import Any

from paris_lightning.basics.files import atomic, cache_folder, fingerprint
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files.loading import check_complete, parse, read_series

DAY = 86_400


class FetchError(Exception):
    """Its text is the cause."""

    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        self.lasting = lasting


def download(
    url: str, years: range, timeout: float, retries: int, status: Callable[[str], None], notes: list[str] | None = None
) -> list[Path]:
    """The files of `years`. One is kept only after it has been parsed and found whole."""
    from filelock import FileLock

    if "{year}" not in url:
        url = url.rstrip("/") + "/omni2_{year}.dat"
    folder = cache_folder() / "omni" / fingerprint(url)
    files = {year: folder / f"omni2_{year}.dat" for year in years}
    if all(_is_current(file, year) for year, file in files.items()):
        return list(files.values())
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):  # parallel jobs wait for the first
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()
        for done, (year, file) in enumerate(files.items()):
            if _is_current(file, year):
                continue
            status(f"downloading OMNI {year} ({done + 1} of {len(files)})")
            address = url.replace("{year}", str(year))
            try:
                _fetch(address, file, timeout, 0 if file.exists() else retries)
            except FetchError as error:
                if not file.exists():
                    raise UserError(
                        f"could not download {address}: {error}. Check the network, data.url and the years, "
                        "or set data.path to files on disk"
                    ) from None
                note = f"Could not refresh OMNI {year}: {error}. The cached copy, which lacks its last hours, is used."
                (status if notes is None else notes.append)(note)
    return list(files.values())


def _is_current(file: Path, year: int) -> bool:
    """NASA fills a year's last weeks in later. A file without them is fetched again after a day."""
    if not file.exists():
        return False
    if time() - file.stat().st_mtime < DAY:
        return True
    try:
        return bool(read_series([file]).loc[f"{year}-12-30" :, ["b", "speed", "dst"]].count().all())
    except UserError:
        return False


def _fetch(url: str, file: Path, timeout: float, retries: int) -> None:
    def whole() -> bytes:
        content = reply(url, timeout).content
        try:
            check_complete(parse(content, file), file)
        except UserError:
            raise FetchError("what came was not a whole OMNI2 year") from None
        return content

    content = retried(whole, retries)
    with atomic(file) as partial:
        partial.write_bytes(content)


def retried(attempt: Callable[[], Any], retries: int) -> Any:
    """Ever more slowly, while it fails in a way that may pass."""
    for done in range(retries + 1):
        sleep(min(0.25 * (2**done - 1), 30))
        try:
            return attempt()
        except FetchError as error:
            if error.lasting or done == retries:
                raise


def reply(url: str, timeout: float) -> Any:
    import requests

    try:
        response = requests.get(url, timeout=timeout)
    except requests.Timeout:
        raise FetchError(f"no answer within {timeout:g} s") from None
    except ValueError:
        raise FetchError("not a web address", lasting=True) from None
    except requests.exceptions.ChunkedEncodingError:
        raise FetchError("the connection broke off") from None
    except requests.RequestException:
        raise FetchError("the connection failed") from None
    if (status := response.status_code) >= 400:
        raise FetchError(f"the server answered {status}", lasting=status < 500 and status != 429)
    return response
