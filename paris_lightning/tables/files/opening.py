"""Opening a table's file. The format is told from its first bytes, whatever its name."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from paris_lightning.basics.encodings import detect_encoding
from paris_lightning.basics.files import check_exists
from paris_lightning.basics.notes import Note
from paris_lightning.errors import UserError
from paris_lightning.tables import limits
from paris_lightning.tables.files.arff import is_arff, read_arff
from paris_lightning.tables.files.delimited import read_delimited
from paris_lightning.tables.files.grid import Grid
from paris_lightning.tables.files.rdb import is_rdb, read_rdb
from paris_lightning.tables.files.settings import Format

LINE_ENDS = ("\r\r\n", "\r\n", "\r")
GZIP = b"\x1f\x8b"
PARQUET = b"PAR1\x15"
"""The format's magic number, and the byte with which a page header begins."""
WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""xlsx and ods are zip archives, and xls is OLE."""
MAX_DEFLATE_RATIO = 1032
"""No gzip file unpacks to more than this many times its size."""
CHUNK_BYTES = 1 << 24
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


def read_grid(path: Path, form: Format, wanted: Collection[str], *, with_text: bool = False) -> Grid:
    """Return the data rows of a delimited, RDB, ARFF, Parquet or workbook file. Text may be gzipped.

    The `wanted` column names help to find the header. With `with_text`, the grid of a delimited file keeps the file's
    whole text.
    """
    _check_file(path)
    with path.open("rb") as stream:
        start = stream.read(256)
    for pattern, what in UNSUPPORTED.items():
        if re.match(pattern, start):
            raise UserError(f"{path.name} is {what}. Give the table as CSV, TSV, Parquet, ARFF, xlsx, xls or ods")
    is_named_parquet = path.suffix.lower() in (".parquet", ".pq")
    if start.startswith(PARQUET) or (is_named_parquet and start.startswith(b"PAR1")):
        from paris_lightning.tables.files.parquet import read_parquet

        grid = read_parquet(path)
    elif start.startswith(WORKBOOK):
        from paris_lightning.tables.files.workbook import read_workbook

        grid = read_workbook(path.name, path.read_bytes(), form, wanted)
    else:
        grid = _read_text_grid(path, form, wanted, with_text=with_text)
    if not len(grid):
        raise UserError(f"{path.name} has a header and no data rows. Export the table again")
    return grid


def _read_text_grid(path: Path, form: Format, wanted: Collection[str], *, with_text: bool) -> Grid:
    """Read an ARFF, RDB or delimited file."""
    text, encoding = read_text(path, form)
    data = text.encode()
    notes = [] if text.isascii() else _encoding_notes(encoding, form)
    del text  # to free its memory
    data = data.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"")
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS
    for line_end in LINE_ENDS:
        data = data.replace(line_end.encode(), b"\n")
    if is_arff(data):
        return read_arff(path.name, data, notes)
    grid = read_rdb(path.name, data, notes) if is_rdb(data) else read_delimited(path.name, data, form, wanted, notes)
    return replace(grid, text=data) if with_text else grid


def read_text(path: Path, form: Format) -> tuple[str, str]:
    """The text of a file, which may be gzipped, and its encoding. Encoding the text again gives the same bytes."""
    data = _gunzip(path) if starts_with(path, GZIP) else path.read_bytes()
    encoding = form.encoding if form.encoding and form.binding else detect_encoding(data)
    if encoding is None:
        raise UserError(f"{path.name} is not text, Parquet or xlsx. Save the table as one of these")
    if form.encoding and not encoding.startswith("utf"):  # the training file's is likelier than a guess
        encoding = form.encoding
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        mend = form.mend("Save it as UTF-8", "data.encoding to its encoding")
        raise UserError(f"{path.name}, line {line}: the text is not valid {encoding}. {mend}") from None


def _encoding_notes(encoding: str, form: Format) -> list[str]:
    if encoding.startswith("utf") or (form.encoding and form.binding):
        return []
    mend = form.mend("If letters look wrong, save the file as UTF-8", "data.encoding")
    return [Note("encoding_guessed", f"The text is not UTF-8, and was read as {encoding}. {mend}.", encoding=encoding)]


def starts_with(path: Path, signatures: bytes | tuple[bytes, ...]) -> bool:
    with path.open("rb") as stream:
        return stream.read(8).startswith(signatures)


def _check_file(path: Path) -> None:
    """Raise a `UserError` unless `path` is a regular file within the size limit."""
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give one CSV, TSV, Parquet or xlsx file")
    check_exists(path)
    if not path.is_file():
        raise UserError(f"{path} is a pipe or a device. Save the table to a file, and give that")
    _check_bytes(path, path.stat().st_size)


def _check_bytes(path: Path, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise UserError(
            f"{path.name} holds more than the limit of {limits.FILE_BYTES / 1e9:g} GB. "
            "Use a sample of the rows, or save it as Parquet"
        )


def _gunzip(path: Path) -> bytes:
    """Decompress a gzip file. Its size is checked first, so that one past the limit takes no memory."""
    try:
        _check_unpacked_size(path)
        with gzip.open(path) as stream:
            return stream.read()
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UserError(f"{path.name} is a damaged or incomplete gzip file. Copy it again") from None


def _check_unpacked_size(path: Path) -> None:
    """Raise a `UserError` if a gzip file unpacks to more than the limit. Only one chunk is in memory at a time."""
    largest_possible = MAX_DEFLATE_RATIO * path.stat().st_size
    if largest_possible <= limits.FILE_BYTES:
        return
    with path.open("rb") as packed:
        packed.seek(-min(4, path.stat().st_size), os.SEEK_END)
        declared = int.from_bytes(packed.read(), "little")  # the size of its last member, modulo 4 GiB
    if limits.FILE_BYTES < declared <= largest_possible:
        raise UserError(
            f"{path.name} is cut short, or unpacks to more than the limit of "
            f"{limits.FILE_BYTES / 1e9:g} GB. Copy it again, take a sample, or save it as Parquet"
        )
    with gzip.open(path) as stream:
        while stream.read(CHUNK_BYTES):
            _check_bytes(path, stream.tell())
