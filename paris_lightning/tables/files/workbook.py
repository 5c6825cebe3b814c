"""Reading workbooks: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import python_calamine as calamine

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables import limits
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, trimmed
from paris_lightning.tables.files.settings import Format

_UNCALCULATED_FORMULA = re.compile(
    rb'<c r="(\w+)"(?![^>]* t="(?:str|e|b)")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)<v>([^<]*)</v>')


def read_workbook(name: str, data: bytes, form: Format, wanted: Collection[str]) -> Grid:
    """Read one sheet of the file `name`. The `wanted` column names help to find the sheet and its header."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive:
            _check_archive(name, archive)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {sheet.name: sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet}
        title = _choose_sheet(name, book, sheets, form, wanted)
        rows = _rows(book, title)
        if archive:
            _check_formulas(name, archive, book.sheet_names.index(title))
    except UserError:
        raise
    except calamine.PasswordError:
        raise UserError(f"{name} has a password. Save a copy without one") from None
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        ValueError,
        RuntimeError,
    ):
        raise UserError(
            f"{name} is a damaged workbook, or has a password. Open it and save it again, as xlsx or CSV"
        ) from None

    notes: list[str] = []
    if len(sheets) > 1:
        notes.append(Note("sheet", f"Read the sheet {title!r}.", sheet=title))
    width = max(map(len, rows), default=0)
    headers.check_size(name, len(rows), width)
    head = [
        [*map(_text, row), *[""] * (width - len(row))] for row in rows[: headers.HEAD_ROWS + (form.header_row or 0)]
    ]
    header = headers.find_header(head, wanted, form)[0]
    columns = []
    for place, column_name in enumerate(headers.column_names(name, head, header, form)):
        values = [row[place] for row in rows[header + 1 :]]
        stored = np.array([value if type(value) in (int, float) else np.nan for value in values], float)
        columns.append(Column(column_name, trimmed(pa.chunked_array([list(map(_text, values))], pa.string())), stored))
    numbers = np.arange(header + 1, len(rows)) + 1
    return layout.data_only(Grid(name, columns, numbers, "row", "", notes, sheet=title), header)


def _check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Raise a `UserError` if a zip archive is no workbook, or would be too large once unpacked."""
    if not any(re.fullmatch(r"xl/workbook\w*\.(xml|bin)|content\.xml", part) for part in archive.namelist()):
        raise UserError(f"{name} is an archive, but no workbook. Unpack it, or save the table as xlsx or CSV")
    if (size := sum(part.file_size for part in archive.infolist())) > limits.FILE_BYTES:
        raise UserError(
            f"{name} unpacks to {size / 1e9:.1f} GB, and the limit is {limits.FILE_BYTES / 1e9:g} GB. Save it as CSV"
        )


def _rows(book: calamine.CalamineWorkbook, title: str, count: int | None = None) -> list[list[Any]]:
    """Return a sheet's first `count` rows, or all. Empty margins are kept, so that row numbers match the user's."""
    return book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=count)


def _text(value: Any) -> str:
    """Return a cell's value as text. A duration is written as h:mm:ss."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    # A workbook has no type for whole numbers.
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).replace("_x000D_", "")  # This is how xlsx escapes a carriage return.


def _choose_sheet(
    name: str,
    book: calamine.CalamineWorkbook,
    sheets: dict[str, calamine.SheetMetadata],
    form: Format,
    wanted: Collection[str],
) -> str:
    """Return the title of the sheet that data.sheet gives by name or number, or else of the best match.

    Sheets are ranked by the wanted columns that they have, then by holding values, then by being visible. A tie is an
    error if those sheets have wanted columns, and otherwise goes to the fullest.
    """
    titles = list(sheets)
    asked = None
    if form.sheet is not None:
        asked = next((title for title in titles if headers.key(title) == headers.key(form.sheet)), None)
        if asked is None and form.sheet.isdecimal() and 1 <= int(form.sheet) <= len(titles):
            asked = titles[int(form.sheet) - 1]
        if form.binding and asked is None:
            raise UserError(
                f"{name} has no sheet {form.sheet!r}.{suggestion(form.sheet, titles)} "
                f"Set data.sheet to one of: {listed(titles, 30)}"
            )
    if (asked and form.binding) or len(titles) == 1:
        return asked or titles[0]
    scores = {}
    sizes = {}
    for title, sheet in sheets.items():
        head = [list(map(_text, row)) for row in _rows(book, title, headers.HEAD_ROWS)]
        header, matches = headers.find_header(head, wanted, form)
        has_values = any(headers.is_value(cell) for row in head[header + 1 :] for cell in row)
        scores[title] = matches, has_values, sheet.visible == calamine.SheetVisibleEnum.Visible
        sizes[title] = sum(map(headers.filled, head))
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if asked is not None and asked in best:
        return asked
    if len(best) > 1 and scores[best[0]][0]:
        mend = form.mend("Keep only the one that you mean", "data.sheet to its name")
        raise UserError(f"{name} has the table's columns on the sheets {listed(map(repr, best))}. {mend}")
    return max(best, key=lambda title: sizes[title])


def _check_formulas(name: str, archive: zipfile.ZipFile, place: int) -> None:
    """Raise a `UserError` for a formula with no result. Programs write such xlsx files."""
    part = f"xl/worksheets/sheet{place + 1}.xml"
    if part not in archive.namelist():
        return
    sheet = archive.read(part)
    empty = _UNCALCULATED_FORMULA.search(sheet)
    cell = empty[1] if empty else _placeholder_cell(archive, sheet)
    if cell:
        raise UserError(
            f"{name}, cell {cell.decode()} holds a formula that was never calculated. Open the workbook in Excel and "
            "save it again. In LibreOffice, first choose Data > Calculate > Recalculate Hard"
        )


def _placeholder_cell(archive: zipfile.ZipFile, sheet: bytes) -> bytes | None:
    """XlsxWriter gives each formula the result 0, and asks the spreadsheet to calculate them when it opens the file.

    Returns the first cell of a column whose formulas all have that placeholder.
    """
    if not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        return None
    formulas = _FORMULA.findall(sheet)
    calculated = {column for column, _, result in formulas if result != b"0"}
    return next((column + row for column, row, _ in formulas if column not in calculated), None)
