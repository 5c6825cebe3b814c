"""Excel workbooks (xlsx)."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from paris_lightning.errors import UserError, suggestion
from paris_lightning.phrases import listed
from paris_lightning.tables import limits
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, trimmed
from paris_lightning.tables.files.settings import Format

_NO_RESULT = re.compile(rb"(</f>|<f [^>]*/>)(<v ?/>|<v></v>)?</c>")


def read_workbook(name: str, data: bytes, form: Format, wanted: Collection[str]) -> Grid:
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it does not keep
            _check_archive(name, archive)
            with closing(_opened(data, data_only=True)) as book:
                sheet = _sheet(name, book, form, wanted)
                rows = list(_rows(sheet))
                notes = [f"Read the sheet {sheet.title!r}."] if len(book.worksheets) > 1 else []
            if any(_NO_RESULT.search(archive.read(part)) for part in archive.namelist() if "worksheets/" in part):
                _check_formulas(name, data, sheet.title)
    except UserError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, ValueError, TypeError, SyntaxError):
        raise UserError(f"{name} is a damaged workbook. Open it in Excel and save it again, as xlsx or CSV") from None

    width = max(map(len, rows), default=0)
    headers.check_size(name, len(rows), width)
    head = [[*map(_text, row), *[""] * (width - len(row))] for row in rows[: headers.HEAD + (form.header_row or 0)]]
    header = headers.find_header(head, wanted, form)[0]
    columns = []
    for place, own in enumerate(headers.column_names(name, head, header, form)):
        values = [row[place] if place < len(row) else None for row in rows[header + 1 :]]
        stored = np.array([value if type(value) in (int, float) else np.nan for value in values], float)
        columns.append(Column(own, trimmed(pa.chunked_array([list(map(_text, values))], pa.string())), stored))
    return layout.data_only(Grid(name, columns, np.arange(header + 1, len(rows)) + 1, "row", "", notes), header)


def _check_archive(name: str, archive: zipfile.ZipFile) -> None:
    if not any(re.fullmatch(r"xl/workbook\w*\.xml", part) for part in archive.namelist()):
        raise UserError(f"{name} is an archive, but no xlsx workbook. Unpack it, or save the table as xlsx or CSV")
    if (size := sum(part.file_size for part in archive.infolist())) > limits.FILE_BYTES:
        raise UserError(
            f"{name} unpacks to {size / 1e9:.1f} GB, and the limit is {limits.FILE_BYTES / 1e9:g} GB. Save it as CSV"
        )


def _opened(data: bytes, *, data_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Without the empty cells at their ends, which formatting alone can bring by the thousand."""
    sheet.reset_dimensions()  # some programs write wrong ones
    for row in sheet.iter_rows(values_only=True):
        end = len(row)
        while end and row[end - 1] is None:
            end -= 1
        yield tuple(row[:end])


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).replace("_x000D_", "")


def _sheet(name: str, book: Any, form: Format, wanted: Collection[str]) -> Any:
    """The sheet that was asked for, or else the only one with the wanted columns."""
    titles = [sheet.title for sheet in book.worksheets]
    asked = None
    if form.sheet is not None:
        asked = next((sheet for sheet in book.worksheets if headers.key(sheet.title) == headers.key(form.sheet)), None)
        if asked is None and form.sheet.isdecimal() and 1 <= int(form.sheet) <= len(titles):
            asked = book.worksheets[int(form.sheet) - 1]
        if form.binding and asked is None:
            raise UserError(
                f"{name} has no sheet {form.sheet!r}.{suggestion(form.sheet, titles)} "
                f"Set data.sheet to one of: {listed(titles, 30)}"
            )
        if form.binding:
            return asked
    merits, sizes = {}, {}
    for sheet in book.worksheets:
        head = [list(map(_text, row)) for row in islice(_rows(sheet), headers.HEAD)]
        header, matches = headers.find_header(head, wanted, form)
        has_values = any(headers.is_value(cell) for row in head[header + 1 :] for cell in row)
        merits[sheet] = matches, has_values, sheet.sheet_state == "visible"
        sizes[sheet] = sum(map(headers.filled, head))
    best = [sheet for sheet, merit in merits.items() if merit == max(merits.values())]
    if asked in best:
        return asked
    if len(best) > 1 and merits[best[0]][0]:
        mend = form.mend("Keep only the one that you mean", "data.sheet to its name")
        raise UserError(f"{name} has the table's columns on the sheets {listed(repr(s.title) for s in best)}. {mend}")
    return max(best, key=lambda sheet: sizes[sheet])


def _check_formulas(name: str, data: bytes, title: str) -> None:
    """A workbook that a program wrote may hold formulas with no results, which would read as gaps."""
    with closing(_opened(data, data_only=False)) as formulas, closing(_opened(data, data_only=True)) as results:
        for written, computed in zip(formulas[title].iter_rows(), results[title].iter_rows(), strict=False):
            for cell, result in zip(written, computed, strict=False):
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    raise UserError(
                        f"{name}, cell {cell.coordinate} holds a formula that was never calculated. "
                        "Open the workbook in Excel or LibreOffice and save it again"
                    )
