"""Finding, decoding and caching OMNI files. Training and `predict` both read through here."""

import contextlib
import gzip
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from paris_lightning.basics.encodings import detect_encoding
from paris_lightning.basics.files import cache_folder, fingerprint
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import cdaweb, minutes, omniweb, swpc
from paris_lightning.spaceweather.files.omni2 import check_whole_year, is_omni2, parse_omni2
from paris_lightning.spaceweather.series import join_hours

PARSER_VERSION = 2  # part of the cache key
YEARLY_NAME = re.compile(r"omni2_(\d{4})\.dat(\.gz)?", re.IGNORECASE)
ANY_NAME = re.compile(r"omni2.*\.dat(\.gz)?", re.IGNORECASE)
LISTING = re.compile(r"(?P<stem>[^.].*)\.lst(\.txt)?(\.gz)?", re.IGNORECASE)
FORMAT = re.compile(r"(?P<stem>[^.].*)\.fmt(\.txt)?(\.gz)?", re.IGNORECASE)
GZIP_MAGIC = b"\x1f\x8b"
KINDS = "omni2_YYYY.dat, an OMNIWeb .lst with its .fmt, or a CDAWeb CSV"


def find_files(path: Path, years: range | None = None) -> list[Path]:
    """`path` itself, or the OMNI files in it, leaving out those named for other years."""
    if path.is_file():
        format_name = FORMAT.fullmatch(path.name)  # a format file stands for its listing
        listing = _companion(path, format_name["stem"], LISTING) if format_name else None
        return [listing or path]
    if not path.is_dir():
        raise UserError(f"{path} does not exist. Give an OMNI file, or a folder of omni2_YYYY.dat files")
    files = _omni_files_in(path)
    if not files:
        raise UserError(f"{path} holds no {KINDS}. Give the folder that does, or one file")
    wanted = [file for file in files if years is None or year_in_name(file) in (None, *years)]
    return wanted or files


def find_feeds(path: Path) -> list[Path]:
    """The files of NOAA's that `path` is or holds. In a folder they are known by their content."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [file for file in files if file.is_file() and _holds_feed(file, alone=file == path)]


def _holds_feed(file: Path, alone: bool) -> bool:
    """A .json file that the user gave `alone` counts whatever it holds, so that its fault is reported as a feed's."""
    is_json = file.name.lower().removesuffix(".gz").endswith(".json")
    if alone and is_json:
        return True
    if file.name.startswith("."):
        return False
    if is_json:
        content = file.read_bytes()
        return not content or swpc.is_feed(decode(content, str(file)))  # an empty one is a fetch that failed
    return file.suffix.lower() != ".gz" and swpc.is_feed(_read_text(file, max_bytes=10_000))


def read_any(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """OMNI's files, NOAA's feeds or both as one hourly series, with notes. Where both have an hour, OMNI's is used."""
    feeds = [swpc.parse_feed(_read_text(file), str(file)) for file in find_feeds(path)]
    if not feeds:
        return read_series(find_files(path), whole_years=False), []
    series, notes = minutes.to_hours(feeds, str(path))
    omni_files = _omni_files_in(path) if path.is_dir() else []
    if omni_files:
        omni = read_series(omni_files, whole_years=False)
        series = join_hours([omni.combine_first(series)], str(path))
    return series, notes


def _omni_files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.is_file() and _holds_omni(file))


def _holds_omni(file: Path) -> bool:
    if file.suffix.lower() == ".csv":
        lines = _read_text(file, max_bytes=100_000).splitlines()
        return cdaweb.find_header(lines) is not None
    return bool(ANY_NAME.fullmatch(file.name) or LISTING.fullmatch(file.name))


def _companion(file: Path, stem: str, kind: re.Pattern[str]) -> Path | None:
    """The file in the same folder whose name has this stem, in any case, and matches `kind`."""
    for other in sorted(file.parent.iterdir()):
        match = kind.fullmatch(other.name)
        if match and match["stem"].lower() == stem.lower():
            return other
    return None


def format_file(file: Path) -> Path | None:
    """The OMNIWeb format file of the same name. Another's could name the columns wrongly."""
    listing = LISTING.fullmatch(file.name)
    return _companion(file, listing["stem"] if listing else file.stem, FORMAT)


def year_in_name(file: Path) -> int | None:
    match = YEARLY_NAME.fullmatch(file.name)
    return int(match[1]) if match else None


def _read_text(file: Path, max_bytes: int | None = None) -> str:
    with file.open("rb") as stream:
        return decode(stream.read(max_bytes), str(file))


def decode(content: bytes, name: str) -> str:
    """The text of a file in any encoding, which may be gzipped. An error calls it `name`."""
    if content.startswith(GZIP_MAGIC):
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error):
            raise UserError(f"{name} is cut off or damaged: it does not unzip. Download it again") from None
    return content.decode(detect_encoding(content) or "utf-8", errors="replace")


def parse(content: bytes, file: Path, layout: Path | None = None) -> pd.DataFrame:
    """The records of one file of any kind, by the hour. `layout` is its format file."""
    name = str(file)
    text = decode(content, name)
    if FORMAT.fullmatch(file.name):
        raise UserError(f"{name} only names the columns. Give the listing, the .lst file of the same name")
    if swpc.is_feed(text):
        raise UserError(f"{name} is one of NOAA's feeds, which serve to predict but not to train. Give {KINDS}")
    if omniweb.is_page(text):
        return omniweb.parse_page(text, name)
    lines = text.splitlines()
    if header := cdaweb.find_header(lines):
        return cdaweb.parse_cdaweb(text, header, name)
    if layout:
        return omniweb.parse_listing(text, name, _read_text(layout), layout.name)
    if listing := LISTING.fullmatch(file.name):  # even with 55 columns, it need not have those of a yearly file
        raise UserError(
            f"{name} needs the format file that OMNIWeb gave with it. Put that beside it as {listing['stem']}.fmt"
        )
    if not is_omni2(lines):
        raise UserError(f"{name} is not a file of hourly OMNI data. Give {KINDS}")
    return parse_omni2(lines, name)


def check_complete(records: pd.DataFrame, file: Path) -> None:
    """Raise a `UserError` if the file is named for a year, and its records lack an hour of that year."""
    year = year_in_name(file)
    if year is not None:
        check_whole_year(records, year, str(file))


def read_series(files: Sequence[Path], *, whole_years: bool = True) -> pd.DataFrame:
    """The files as one hourly series. With `whole_years`, a file named for a year must hold all of it."""
    frames = []
    for file in files:
        records = _read_cached(file)
        if whole_years:
            check_complete(records, file)
        frames.append(records)
    origin = files[0] if len(files) == 1 else files[0].parent
    return join_hours(frames, str(origin))


def _read_cached(file: Path) -> pd.DataFrame:
    """Parse each content once. `PARSER_VERSION` is in the key, since joblib sees no change in the functions called."""
    from joblib import Memory

    content = file.read_bytes()
    layout = format_file(file)
    is_listing = bool(LISTING.fullmatch(file.name))
    layout_content = layout.read_bytes() if layout else None
    key = fingerprint(PARSER_VERSION, is_listing, content, layout_content)
    read: Callable[..., pd.DataFrame] = _parse_keyed
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        read = Memory(cache_folder() / "parsed", verbose=0).cache(read, ignore=["content", "file", "layout"])
    return read(key, content, file, layout)


def _parse_keyed(key: str, content: bytes, file: Path, layout: Path | None) -> pd.DataFrame:
    return parse(content, file, layout)
