"""Reading workbooks: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import python_calamine as calamine

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError, suggestion
from paris_lightning.tables import limits
from paris_lightning.tables.files import headers, layout
from paris_lightning.tables.files.grid import Column, Grid, trim_cells
from paris_lightning.tables.files.settings import Format

_UNCALCULATED_FORMULA = re.compile(
    rb'<c r="(\w+)"(?![^>]* t="(?:str|e|b)")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)<v>([^<]*)</v>')
_SIGNS_OF_DAMAGE = (
    calamine.CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    LookupError,
    ValueError,
    RuntimeError,
)


class SheetScore(NamedTuple):
    """How likely a sheet is to hold the table. Scores are compared field by field, in this order."""

    wanted_names: int
    has_values: bool
    is_visible: bool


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
    except _SIGNS_OF_DAMAGE:
        raise UserError(
            f"{name} is a damaged workbook, or has a password. Open it and save it again, as xlsx or CSV"
        ) from None

    notes: list[str] = []
    if len(sheets) > 1:
        notes.append(Note("sheet", f"Read the sheet {title!r}.", sheet=title))
    width = max(map(len, rows), default=0)
    headers.check_size(name, len(rows), width)
    head_rows = headers.HEAD_ROWS + (form.header_row or 0)
    head = [list(map(_text, row)) + [""] * (width - len(row)) for row in rows[:head_rows]]
    header, _ = headers.find_header(head, wanted, form)
    names = headers.column_names(name, head, header, form)
    body = rows[header + 1 :]
    columns = [_column(column_name, [row[place] for row in body]) for place, column_name in enumerate(names)]
    row_numbers = np.arange(header + 1, len(rows)) + 1
    return layout.data_only(Grid(name, columns, row_numbers, "row", notes=notes, sheet=title), header)


def _column(name: str, values: list[Any]) -> Column:
    text = pa.chunked_array([list(map(_text, values))], pa.string())
    stored = np.array([value if type(value) in (int, float) else np.nan for value in values], float)
    return Column(name, trim_cells(text), stored)


def _check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Raise a `UserError` if a zip archive is no workbook, or would be too large once unpacked."""
    if not any(re.fullmatch(r"xl/workbook\w*\.(xml|bin)|content\.xml", part) for part in archive.namelist()):
        raise UserError(f"{name} is an archive, but no workbook. Unpack it, or save the table as xlsx or CSV")
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.FILE_BYTES:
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
    asked = _find_asked_sheet(name, titles, form)
    if asked and form.binding:
        return asked
    if len(titles) == 1:
        return titles[0]
    scores = {}
    sizes = {}
    for title, sheet in sheets.items():
        head = [list(map(_text, row)) for row in _rows(book, title, headers.HEAD_ROWS)]
        header, matches = headers.find_header(head, wanted, form)
        has_values = any(headers.is_value(cell) for row in head[header + 1 :] for cell in row)
        is_visible = sheet.visible == calamine.SheetVisibleEnum.Visible
        scores[title] = SheetScore(matches, has_values, is_visible)
        sizes[title] = sum(map(headers.count_filled, head))
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if asked is not None and asked in best:
        return asked
    if len(best) > 1 and scores[best[0]].wanted_names:
        mend = form.mend("Keep only the one that you mean", "data.sheet to its name")
        raise UserError(f"{name} has the table's columns on the sheets {listed(map(repr, best))}. {mend}")
    return max(best, key=lambda title: sizes[title])


def _find_asked_sheet(name: str, titles: list[str], form: Format) -> str | None:
    """Return the title that data.sheet gives by name or number. It must exist if the setting is binding."""
    if form.sheet is None:
        return None
    for title in titles:
        if headers.key(title) == headers.key(form.sheet):
            return title
    if form.sheet.isdecimal() and 1 <= int(form.sheet) <= len(titles):
        return titles[int(form.sheet) - 1]
    if form.binding:
        raise UserError(
            f"{name} has no sheet {form.sheet!r}.{suggestion(form.sheet, titles)} "
            f"Set data.sheet to one of: {listed(titles, 30)}"
        )
    return None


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
    """Return the first cell of a column whose formulas all have a placeholder for their result, or None.

    XlsxWriter gives each formula the result 0, and asks the spreadsheet to calculate them when it opens the file.
    """
    if not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        return None
    formulas = _FORMULA.findall(sheet)
    calculated = {column for column, _, result in formulas if result != b"0"}
    return next((column + row for column, row, _ in formulas if column not in calculated), None)
