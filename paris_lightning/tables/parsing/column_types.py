"""Giving each column of a file its type, and choosing between readings where its cells allow two."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import listed
from paris_lightning.errors import UserError
from paris_lightning.tables.files.grid import Column, Grid, trimmed
from paris_lightning.tables.files.settings import DECIMALS, Format
from paris_lightning.tables.parsing import dates, identifiers
from paris_lightning.tables.parsing.cells import Cells, Readings

WRITTEN = "\0as written"
"""Dates are held in UTC. A column whose cells name other zones has a twin under this suffix, by their own clocks."""


@dataclass(frozen=True)
class Known:
    """What the user, or the training file, has told us of a column."""

    kind: str
    """number, date, category, or label: a category for which NA and None are values."""
    unit: str | None = None
    option: str = ""
    """The order of its dates, or its decimal mark."""
    delimiter: str = ""
    """Of the file in which `option` was chosen."""
    typical: float = 0.0
    """The median size of its values other than 0."""
    whole: bool = False

    def measured(self, values: np.ndarray) -> "Known":
        values = values[np.isfinite(values) & (values != 0)]
        return replace(self, typical=_size(values), whole=not (values % 1).any()) if len(values) else self

    def likeliest(self, options: Mapping[str, np.ndarray]) -> str | None:
        """Of two readings, the one that is clearly more like the training values."""
        if not self.typical:
            return None
        one, other = options.values()
        differ = np.isfinite(one) & (one != other)
        if not differ.any():
            return next(iter(options))
        if self.whole and len(whole := [key for key, values in options.items() if not (values[differ] % 1).any()]) == 1:
            return whole[0]
        distance = {key: abs(np.log(_size(values[differ]) / self.typical)) for key, values in options.items()}
        best, worst = sorted(distance, key=lambda key: distance[key])
        return best if distance[best] < distance[worst] / 2 else None

    def agreed(self, options: Mapping[str, np.ndarray]) -> str | None:
        """As `likeliest`, but each cell is asked alone, and none may clearly speak for the other reading."""
        (first, one), (second, other) = options.items()
        if not self.typical or not (telling := np.isfinite(one) & (one != other)).any():
            return first if self.typical else None
        near, far = (np.abs(np.log(np.abs(values[telling]) / self.typical)) for values in (one, other))
        votes = [key for key, clear in ((first, near < far / 2), (second, far < near / 2)) if clear.any()]
        return votes[0] if len(votes) == 1 else None


def _size(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)))


def typed(
    grid: Grid,
    columns: Mapping[str, Column],
    known: Mapping[str, Known],
    form: Format,
    notes: ColumnNotes | None = None,
) -> tuple[pd.DataFrame, dict[str, Known], list[str]]:
    """The `columns` as floats, datetimes and categories; what was learned of each; and notes."""
    notes, data, learned, twins = notes or ColumnNotes(), {}, {}, {}
    pending: dict[str, Readings] = {}
    for name, column in columns.items():
        cells = Cells(column, grid, form)
        kind = known[name].kind if name in known else None
        if (readings := _readings(cells, kind)) is None:
            data[name], gap_words = cells.categories(literal=kind == "label")
            learned[name] = Known(kind or "category")
        else:
            pending[name], gap_words = readings, readings.gap_words
        if gap_words:
            notes.add("Words read as gaps", f"{name} ({listed(map(repr, gap_words), 3)})", usual=True)

    shown: dict[str, set[str]] = {"number": set(), "date": set()}  # by the columns that can be read in one way only
    for readings in pending.values():
        if len(readings.options) == 1 and "" not in readings.options:
            shown[readings.kind].update(readings.options)
    told = {name: known[name].option for name in pending if name in known and known[name].option}
    unlike = {name: pending[name].kind for name in told if not {"", told[name]} & set(pending[name].options)}
    for name in list(pending):
        readings, cells, before = pending.pop(name), Cells(columns[name], grid, form), known.get(name)
        resaved = any(kind == readings.kind for other, kind in unlike.items() if other != name)  # in another locale
        if before and name in told and before.delimiter == grid.delimiter and not resaved:
            option = _as_in_training(cells, readings.options, told[name])
        else:
            option = _chosen(cells, readings, shown[readings.kind], before, notes)
        others = shown[readings.kind] if len(shown[readings.kind]) == 1 else ()
        learned[name] = Known(readings.kind, readings.unit, option or next(iter(others), ""), grid.delimiter)
        values: Any = readings.options[option]
        if readings.kind == "date":
            if (offsets := cells.zone_offsets()).any():
                twins[name + WRITTEN] = dates.as_datetimes(values + offsets)
            values = dates.as_datetimes(values)
        else:
            values = _in_known_unit(cells, _without_gap_numbers(values, form), readings.unit, before, notes)
            if before is None and dates.are_dates(name, values):
                notes.add("Numbers read as dates (data.numeric keeps them)", name)
                values, learned[name] = dates.as_datetimes(dates.from_numbers(values)), Known("date")
            elif before is None and (identifiers.is_code(name, values) or cells.are_padded_codes()):
                values, learned[name] = cells.categories()[0], Known("category")
        data[name] = values
    frame = pd.DataFrame({name: data[name] for name in columns} | twins, index=pd.RangeIndex(len(grid)), copy=False)
    return frame, learned, notes.lines()


def from_text(
    name: str, text: pd.Series, known: Known | None, notes: ColumnNotes
) -> tuple[dict[str, pd.Series], Known]:
    """A DataFrame's column of text as numbers or dates, or as it is if it holds neither; and what was learned of it."""
    words = text.astype(object).where(text.notna(), "").map(str).tolist()
    column = Column(name, trimmed(pa.chunked_array([words], pa.string())))
    grid = Grid("the DataFrame", [column], np.arange(len(words)), "position", ",")
    frame, learned, _ = typed(grid, {name: column}, {name: known} if known else {}, Format(settable=False), notes)
    if isinstance(frame[name].dtype, pd.CategoricalDtype):
        return {name: text}, learned[name]
    own = learned[name]
    return dict(frame.items()), own.measured(frame[name].to_numpy()) if own.kind == "number" else own


def _readings(cells: Cells, kind: str | None) -> Readings | None:
    """None for categories."""
    if kind == "number":
        return cells.numbers(insist=True)
    if kind == "date":
        return cells.dates(insist=True)
    if kind is not None:
        return None
    try:
        return cells.numbers(insist=False) or cells.dates(insist=False)
    except UserError:
        if (as_dates := cells.dates(insist=False)) is None:
            raise
        return as_dates


def _without_gap_numbers(values: np.ndarray, form: Format) -> np.ndarray:
    """With NaN for infinities and for the numbers in data.missing, and with one kind of NaN and of zero."""
    gaps = pd.to_numeric(pd.Series([word.replace(",", ".") for word in form.missing], dtype=object), errors="coerce")
    return np.where(np.isfinite(values) & ~np.isin(values, gaps.to_numpy(float)), values + 0.0, np.nan)


def _chosen(cells: Cells, readings: Readings, shown: set[str], known: Known | None, notes: ColumnNotes) -> str:
    """The reading that the file's other columns, the training file or firm custom speak for."""
    options, form, grid = readings.options, cells.form, cells.grid
    first, *others = options.values()
    differ = np.logical_or.reduce([~np.isnan(first) & (first != values) for values in others], initial=False)
    if not others or not np.any(differ):
        return next(iter(options))
    row = int(differ.argmax())
    word, is_date = cells.word(row), readings.kind == "date"
    votes = [next(iter(shown)) if len(shown) == 1 else None]
    if is_date:
        votes += [form.date_order, known.option if known else None, "dmy" if "." in word[:3] else None]
    else:
        usual = _usual_mark(word, grid.delimiter, first[~differ], shown)
        if usual == "." and "." in word and grid.delimiter == ",":
            votes.append(usual)
        votes += [known.likeliest(options) if known else None, form.decimal, usual]
    chosen = next((vote for vote in votes if vote in options), None)

    def spelled(option: str) -> str:
        value = options[option][row]
        return str(dates.as_datetimes(np.array([value]))[0])[:10] if is_date else f"{value:.10g}"

    if chosen is None:
        edit = "Write the dates as 2024-01-31" if is_date else "Write the numbers without thousands separators"
        names = {mark: name for name, mark in DECIMALS.items()}
        key = "data.date_order" if is_date else "data.decimal"
        settings = " or ".join(f"{key}={names.get(option, option)}" for option in options)
        raise UserError(
            f"{grid.place(row)}: {word!r} in column {cells.name!r} can be {' or '.join(map(spelled, options))}, "
            f"and nothing in the file says which. {form.mend(edit, settings)}"
        )
    if is_date or chosen != "." or "." not in word or not (shown == {"."} or grid.delimiter == ","):
        setting = f" (data.{'date_order' if is_date else 'decimal'} sets it)" if form.settable else ""
        notes.add(f"Open to two readings{setting}", f"{cells.name} ({word!r} as {spelled(chosen)})")
    return chosen


def _as_in_training(cells: Cells, options: dict[str, np.ndarray], option: str) -> str:
    """Cells that can only be read otherwise are, but they never change what another cell means."""
    if option in options or "" in options:
        return option if option in options else ""
    (other, values), *more = options.items()
    stored = cells.under(option)
    if (changed := np.isfinite(stored) & np.isfinite(values) & (stored != values)).any() or more:
        odd, what = (
            int((np.isnan(stored) & np.isfinite(values)).argmax()),
            "decimal mark" if option in ".," else "order",
        )
        raise UserError(
            f"{cells.grid.place(odd)}: {cells.word(odd)!r} in column {cells.name!r} does not have the {what} of "
            f"training, {option!r}, so {cells.word(int(changed.argmax()))!r} is in doubt. Write them as in training"
        )
    return other


def _usual_mark(word: str, delimiter: str, unmarked: np.ndarray, shown: set[str]) -> str | None:
    """What custom says of 1.234 or 1,234. Beside bare numbers such as 850, the mark may well be for thousands."""
    if delimiter == ",":
        return "." if "." in word or not shown else None
    if shown or np.isfinite(unmarked).any():
        return None
    if delimiter == ";":
        return "," if "," in word else None
    return "." if "." in word else None


def _in_known_unit(cells: Cells, values: np.ndarray, unit: str, known: Known | None, notes: ColumnNotes) -> np.ndarray:
    usual = known is not None and unit.casefold() == (known.unit or "").casefold()
    if unit:
        notes.add("Read as seconds" if unit == "h:mm" else f"Read without the unit {unit}", cells.name, usual)
    if known is None or known.unit is None or unit.casefold() == known.unit.casefold() or np.isnan(values).all():
        return values
    options = {"as written": values, "rescaled": values / 100 if unit == "%" else values * 100}
    if not (unit and known.unit):
        if "%" not in (unit, known.unit):
            return values
        if choice := known.agreed(options):  # a spreadsheet stores 12% as 0.12
            notes.add(f"Percentages taken {choice}, to match the training file", cells.name)
            return options[choice]
    row = int(np.isfinite(values).argmax())
    raise UserError(
        f"{cells.grid.place(row)}: column {cells.name!r} holds {cells.word(row)!r}, but in training it was "
        f"{f'in {known.unit!r}' if known.unit else 'plain numbers'}. Write it as in the training file"
    )
