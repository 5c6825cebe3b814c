"""Writing some of a file's rows to a new file, as the user wrote them and in the file's own format."""

import gzip
import io
import re
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.tables.files import copying
from paris_lightning.tables.files.arff import is_arff
from paris_lightning.tables.files.delimited import count_record_lines
from paris_lightning.tables.files.grid import Grid
from paris_lightning.tables.files.opening import LINE_ENDS, PARQUET, WORKBOOK, read_text, starts_with
from paris_lightning.tables.files.rdb import is_format_line, is_rdb, split_fields
from paris_lightning.tables.files.settings import Format

Writer = Callable[[Path, Format, Grid, np.ndarray], bytes]
"""Takes a file, its format, its grid and the ascending indices of some rows, and returns the new file's content."""
KINDS = {".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx", ".xls": "xls", ".ods": "ods"}


def writer_for(source: Path, output: Path) -> Writer:
    """The writer that `output`'s name asks for. Any table can become CSV; otherwise it must keep its format."""
    wanted = KINDS.get(output.suffix.lower(), "text")
    if starts_with(source, PARQUET):
        writers: dict[str, Writer] = {"parquet": _parquet, "text": _csv}
    elif starts_with(source, WORKBOOK):
        writers = {"xlsx": _xlsx, "text": _csv}
        if find_spec("odf"):
            writers["ods"] = _ods
    else:
        writers = {"text": _lines}
    if wanted not in writers:
        first = next(iter(writers))
        example = output.with_suffix(source.suffix if first == "text" else f".{first}")
        hint = " To write ods, install odfpy." if wanted == "ods" and "xlsx" in writers else ""
        raise UserError(f"the rows of {source.name} cannot be written as {wanted}.{hint} Name the output {example}")
    writer = writers[wanted]
    if output.suffix.lower() == ".gz":
        return lambda *arguments: gzip.compress(writer(*arguments), mtime=0)
    return writer


def _lines(source: Path, form: Format, grid: Grid, rows: np.ndarray) -> bytes:
    """All that stands above the first data row, and then the rows' own lines, in the file's encoding."""
    text, encoding = read_text(source, form)
    lines = re.findall(f"[^\r\n]*(?:{'|'.join(LINE_ENDS)}|\n|\\Z)", text)
    head = "".join(lines[: grid.lines[0] - 1])
    starts = (grid.lines[rows] - 1).tolist()
    if is_rdb(re.sub("\r+\n?", "\n", head).encode()):
        starts = sorted(starts + _later_rdb_headers(lines))
        records = [lines[start] for start in starts]
    elif is_arff(head.encode()):
        records = [lines[start] for start in starts]
    else:
        records = [_record(lines, start, grid.delimiter) for start in starts]
    return (head + "".join(records)).encode(encoding)


def _later_rdb_headers(lines: list[str]) -> list[int]:
    """The indices of the header and the format line of each site after the first."""
    format_lines = [place for place, line in enumerate(lines) if is_format_line(split_fields(line))][1:]
    return [place - 1 for place in format_lines] + format_lines


def _record(lines: list[str], start: int, delimiter: str) -> str:
    """The row that begins at this line. A quoted cell can run over several."""
    following = (lines[place].rstrip("\r\n") + "\n" for place in range(start, len(lines)))
    end = start + count_record_lines(following, delimiter)
    return "".join(lines[start:end])


def _csv(source: Path, form: Format, grid: Grid, rows: np.ndarray) -> bytes:
    return copying.csv_without(grid, np.delete(np.arange(len(grid)), rows))


def _parquet(source: Path, form: Format, grid: Grid, rows: np.ndarray) -> bytes:
    from pyarrow import parquet

    content = io.BytesIO()
    table = parquet.ParquetFile(source).read()
    parquet.write_table(table.take(grid.lines[rows]), content)
    return content.getvalue()


def _sheet_rows(source: Path, grid: Grid, rows: np.ndarray) -> Iterator[list[Any]]:
    """The values of all that stands above the first data row, and of these rows. A formula gives its result."""
    import python_calamine as calamine

    with source.open("rb") as stream:
        sheet = calamine.CalamineWorkbook.from_filelike(stream).get_sheet_by_name(str(grid.sheet))
    values = sheet.to_python(skip_empty_area=False)
    above_data = range(grid.lines[0] - 1)
    chosen = grid.lines[rows] - 1
    for place in [*above_data, *chosen]:
        yield [None if value == "" else value for value in values[place]]


def _xlsx(source: Path, form: Format, grid: Grid, rows: np.ndarray) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(grid.sheet)

    def as_text(text: str) -> Any:
        text = ILLEGAL_CHARACTERS_RE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # also if it begins like a formula
        return cell

    for values in _sheet_rows(source, grid, rows):
        sheet.append([as_text(value) if isinstance(value, str) else value for value in values])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _ods(source: Path, form: Format, grid: Grid, rows: np.ndarray) -> bytes:
    content = io.BytesIO()
    table = pd.DataFrame(_sheet_rows(source, grid, rows), dtype=object)
    table.to_excel(content, sheet_name=str(grid.sheet), header=False, index=False, engine="odf")
    return content.getvalue()
