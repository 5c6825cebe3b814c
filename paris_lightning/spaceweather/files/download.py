"""Downloading the yearly OMNI2 files into the user's cache, once."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from time import sleep, time

from paris_lightning.errors import UserError
from paris_lightning.files import atomic, cache_folder, fingerprint
from paris_lightning.spaceweather.files.loading import check_complete, parse


def download(url: str, years: range, timeout: float, retries: int, status: Callable[[str], None]) -> list[Path]:
    """The files of `years`. One is kept only after it has been parsed and found whole."""
    from filelock import FileLock

    if "{year}" not in url:
        url = url.rstrip("/") + "/omni2_{year}.dat"
    folder = cache_folder() / "omni" / fingerprint(url)
    files = {year: folder / f"omni2_{year}.dat" for year in years}
    if not all(_is_current(file, year) for year, file in files.items()):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):  # parallel jobs wait for the first
            for leftover in folder.glob(".*.partial"):
                leftover.unlink()
            for done, (year, file) in enumerate(files.items()):
                if not _is_current(file, year):
                    status(f"downloading OMNI {year} ({done + 1} of {len(files)})")
                    content = _fetch(url.replace("{year}", str(year)), file, timeout, retries)
                    with atomic(file) as partial:
                        partial.write_bytes(content)
    return list(files.values())


def _is_current(file: Path, year: int) -> bool:
    """A file fetched before its year had ended is fetched again after a day."""
    if not file.exists():
        return False
    fetched = file.stat().st_mtime
    return datetime.fromtimestamp(fetched, UTC).year > year or time() - fetched < 86_400


class FetchError(Exception):
    """Its text is the cause."""

    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        self.lasting = lasting


def get(url: str, timeout: float) -> bytes:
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
    return response.content


def _fetch(url: str, file: Path, timeout: float, retries: int) -> bytes:
    for attempt in range(retries + 1):
        sleep(min(0.25 * (2**attempt - 1), 30))
        try:
            content = get(url, timeout)
            check_complete(parse(content, file), file)
            return content
        except UserError:
            cause = "what came was not a whole OMNI2 year"
        except FetchError as error:
            cause = str(error)
            if error.lasting:
                break
    raise UserError(
        f"could not download {url}: {cause}. Check the network, data.url and the years, "
        "or set data.path to files on disk"
    )
