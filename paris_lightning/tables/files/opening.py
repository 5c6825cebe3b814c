"""Opening a table's file. The format is told from its first bytes, whatever its name."""

import gzip
import re
import zlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables import limits
from paris_lightning.tables.files.arff import is_arff, read_arff
from paris_lightning.tables.files.charsets import as_utf8
from paris_lightning.tables.files.delimited import read_delimited
from paris_lightning.tables.files.grid import Grid
from paris_lightning.tables.files.rdb import is_rdb, read_rdb
from paris_lightning.tables.files.settings import Format

UNSUPPORTED = {
    rb"%PDF": "a PDF",
    rb"ARROW1|FEA1": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "a compressed archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer to a file that was not fetched",
}
"""Patterns for the first bytes of files that cannot be read, and what the error calls each."""


def read_grid(
    path: Path, form: Format, wanted: Collection[str], expected: Collection[str] = (), *, with_text: bool = False
) -> Grid:
    """Return the data rows of a delimited, RDB, ARFF, Parquet or workbook file. Text may be gzipped.

    The `wanted` column names help to find the header, and the `expected` words to guess the encoding. With `with_text`,
    the grid of a delimited file keeps the file's whole text.
    """
    _check_file(path)
    with path.open("rb") as stream:
        start = stream.read(256)
    for pattern, what in UNSUPPORTED.items():
        if re.match(pattern, start):
            raise UserError(f"{path.name} is {what}. Give the table as CSV, TSV, Parquet, ARFF, xlsx, xls or ods")
    if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and path.suffix.lower() in (".parquet", ".pq")):
        from paris_lightning.tables.files.parquet import read_parquet

        grid = read_parquet(path)
    elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # xlsx and ods are zip archives, and xls is OLE.
        from paris_lightning.tables.files.workbook import read_workbook

        grid = read_workbook(path.name, path.read_bytes(), form, wanted)
    else:
        data = _gunzipped(path) if start.startswith(b"\x1f\x8b") else path.read_bytes()
        data, notes = as_utf8(path.name, data, form, [*wanted, *expected])
        if is_arff(data):
            grid = read_arff(path.name, data, notes)
        elif is_rdb(data):
            grid = replace(read_rdb(path.name, data, notes), text=data if with_text else None)
        else:
            grid = replace(read_delimited(path.name, data, form, wanted, notes), text=data if with_text else None)
    if not len(grid):
        raise UserError(f"{path.name} has a header and no data rows. Export the table again")
    return grid


def _check_file(path: Path) -> None:
    """Raise a `UserError` unless `path` is a regular file within the size limit."""
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give one CSV, TSV, Parquet or xlsx file")
    if not path.exists():
        nearby = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
        raise UserError(f"there is no file {path}.{suggestion(path.name, nearby)} Check the path")
    if not path.is_file():
        raise UserError(f"{path} is a pipe or a device. Save the table to a file, and give that")
    _check_bytes(path, path.stat().st_size)


def _check_bytes(path: Path, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise UserError(
            f"{path.name} holds more than the limit of {limits.FILE_BYTES / 1e9:g} GB. "
            "Use a sample of the rows, or save it as Parquet"
        )


def _gunzipped(path: Path) -> bytes:
    """Decompress a gzip file in pieces, so as to stop as soon as it passes the size limit."""
    pieces, size = [], 0
    try:
        with gzip.open(path) as stream:
            while piece := stream.read(1 << 24):
                pieces.append(piece)
                size += len(piece)
                _check_bytes(path, size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UserError(f"{path.name} is a damaged or incomplete gzip file. Copy it again") from None
    return b"".join(pieces)
