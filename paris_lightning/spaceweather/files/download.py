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


def _fetch(url: str, file: Path, timeout: float, retries: int) -> bytes:
    import requests

    for attempt in range(retries + 1):
        sleep(min(0.25 * (2**attempt - 1), 30))
        try:
            response = requests.get(url, timeout=timeout)
            response.raise_for_status()
            check_complete(parse(response.content, file), file)
            return response.content
        except requests.HTTPError:
            cause = f"the server answered {response.status_code}"
            if response.status_code < 500 and response.status_code != 429:
                break
        except requests.Timeout:
            cause = f"no answer within {timeout:g} s"
        except UserError:
            cause = "what came was not a whole OMNI2 year"
        except ValueError:
            cause = "not a web address"
            break
        except requests.exceptions.ChunkedEncodingError:
            cause = "the connection broke off"
        except requests.RequestException:
            cause = "the connection failed"
    raise UserError(
        f"could not download {url}: {cause}. Check the network, data.url and the years, "
        "or set data.path to files on disk"
    )
