"""Downloading the yearly OMNI2 files into the user's cache, once."""

from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from time import sleep, time
from typing import TYPE_CHECKING, TypeVar

from paris_lightning.basics.downloads import describe_failure
from paris_lightning.basics.files import atomic, cache_folder, fingerprint
from paris_lightning.basics.notes import Note
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files.loading import check_complete, parse, read_series

if TYPE_CHECKING:
    from requests import RequestException, Response

SECONDS_PER_DAY = 86_400
Result = TypeVar("Result")


class FetchError(Exception):
    """A request failed, and the message says why. Trying again cannot mend a `permanent` failure."""

    def __init__(self, cause: str, permanent: bool = False) -> None:
        super().__init__(cause)
        self.permanent = permanent


def download(
    url: str, years: range, timeout: float, retries: int, status: Callable[[str], None], notes: list[str] | None = None
) -> list[Path]:
    """Return the files of `years`, fetching those that the cache lacks. One is kept only if it is whole.

    Args:
        url: that of the files' folder, or that of a file with `{year}` in it.
        status: is told what is being fetched.
        notes: gains a note for each cached file that could not be refreshed. With None, `status` is told instead.
    """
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
            is_cached = file.exists()
            try:
                _fetch(address, file, timeout, retries=0 if is_cached else retries)
            except FetchError as error:
                if not is_cached:
                    raise UserError(
                        f"could not download {address}: {error}. Check the network, data.url and the years, "
                        "or set data.path to files on disk"
                    ) from None
                text = f"Could not refresh OMNI {year}: {error}. The cached copy, which lacks its last hours, is used."
                if notes is None:
                    status(text)
                else:
                    notes.append(Note("stale_download", text, year=year))
    return list(files.values())


def _is_current(file: Path, year: int) -> bool:
    """NASA fills a year's last weeks in later. A file without them is fetched again after a day."""
    if not file.exists():
        return False
    if time() - file.stat().st_mtime < SECONDS_PER_DAY:
        return True
    try:
        series = read_series([file])
    except UserError:
        return False
    last_days = series.loc[f"{year}-12-30" :, ["b", "speed", "dst"]]
    return bool(last_days.count().all())


def _fetch(url: str, file: Path, timeout: float, retries: int) -> None:
    def fetch_whole_year() -> bytes:
        content = request(url, timeout).content
        try:
            check_complete(parse(content, file), file)
        except UserError:
            raise FetchError("what came was not a whole OMNI2 year") from None
        return content

    content = retry(fetch_whole_year, retries)
    with atomic(file) as partial:
        partial.write_bytes(content)


def retry(attempt: Callable[[], Result], retries: int) -> Result:
    """Call `attempt`. After a `FetchError` that may pass, call it up to `retries` more times, with growing pauses."""
    import tenacity

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(lambda error: isinstance(error, FetchError) and not error.permanent),
        stop=tenacity.stop_after_attempt(retries + 1),
        wait=tenacity.wait_exponential(multiplier=0.25, max=30),
        sleep=sleep,
        reraise=True,
    )(attempt)


def request(url: str, timeout: float) -> "Response":
    """The server's answer to one request. Any failure is raised as a `FetchError`."""
    import requests

    try:
        response = requests.get(url, timeout=timeout)
        response.raise_for_status()
    except requests.RequestException as error:
        raise FetchError(describe_failure(error), permanent=_is_permanent(error)) from None
    return response


def _is_permanent(error: "RequestException") -> bool:
    """Whether the address is malformed, or the server refused the request for another reason than its rate limit."""
    if isinstance(error, ValueError):
        return True
    if error.response is None:
        return False
    status = error.response.status_code
    return 400 <= status < 500 and status != HTTPStatus.TOO_MANY_REQUESTS
