"""Finding, decoding and caching OMNI files. Training and `predict` both read through here."""

import codecs
import contextlib
import gzip
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.files import atomic, cache_folder, fingerprint
from paris_lightning.spaceweather.omni2 import check_whole_year, parse_omni2
from paris_lightning.spaceweather.series import hourly

PARSER_VERSION = 1  # part of the cache key
YEARLY_NAME = re.compile(r"omni2_(\d{4})\.dat(\.gz)?", re.IGNORECASE)
ANY_NAME = re.compile(r"omni2.*\.dat(\.gz)?", re.IGNORECASE)


def find_files(path: Path, years: range | None = None) -> list[Path]:
    """`path` itself, or the OMNI2 files in it, leaving out those named for other years."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise UserError(f"{path} does not exist. Give an OMNI file, or a folder of omni2_YYYY.dat files")
    files = sorted(file for file in path.iterdir() if ANY_NAME.fullmatch(file.name))
    if not files:
        raise UserError(f"{path} holds no omni2_YYYY.dat or .dat.gz file. Give the folder that does, or one file")
    wanted = [file for file in files if years is None or year_in_name(file) in (None, *years)]
    return wanted or files


def year_in_name(file: Path) -> int | None:
    match = YEARLY_NAME.fullmatch(file.name)
    return int(match[1]) if match else None


def decode(content: bytes, name: str) -> str:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error):
            raise UserError(f"{name} is cut off or damaged: it does not unzip. Download it again") from None
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")


def parse_yearly(content: bytes, file: Path) -> pd.DataFrame:
    records = parse_omni2(decode(content, str(file)), str(file))
    if (year := year_in_name(file)) is not None:
        check_whole_year(records, year, str(file))
    return records


def read_series(files: Sequence[Path]) -> pd.DataFrame:
    """The files as one hourly series."""
    return hourly([_read_cached(file) for file in files], str(files[0] if len(files) == 1 else files[0].parent))


def _read_cached(file: Path) -> pd.DataFrame:
    """Parse once. Parallel jobs may both parse, but each renames a whole file into place."""
    content = file.read_bytes()
    cached = cache_folder() / "parsed" / f"{fingerprint(PARSER_VERSION, year_in_name(file), content)}.npz"
    with (
        contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        cached.open("rb") as stream,
    ):
        saved = np.load(stream)
        return pd.DataFrame(saved["values"], pd.DatetimeIndex(saved["time"], name="time"), saved["columns"].tolist())
    records = parse_yearly(content, file)
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        cached.parent.mkdir(parents=True, exist_ok=True)
        with atomic(cached) as partial, partial.open("wb") as out:
            np.savez(out, values=records.to_numpy(), time=records.index.to_numpy(), columns=list(records.columns))
    return records
