"""Giving each column of a file its type, and choosing between readings where its cells allow two."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.phrases import listed
from paris_lightning.basics.storable import storable
from paris_lightning.errors import UserError
from paris_lightning.tables.files.grid import Column, Grid, trimmed
from paris_lightning.tables.files.settings import DECIMALS, Format
from paris_lightning.tables.parsing import centuries, dates, false_dates, identifiers
from paris_lightning.tables.parsing.cells import Cells, Readings

WRITTEN = "\0as written"
"""Dates are held in UTC. A column with time zones gets a twin in local time, named with this suffix."""


@storable
@dataclass(frozen=True)
class Known:
    """What the user's settings, or the training file, say about a column. It is stored with the model."""

    kind: str
    """One of "number", "date", "category" and "label". A label is a category in which NA and None are values."""
    unit: str | None = None
    """The unit that its numbers were written with: "" for none, or None if that is not known."""
    option: str = ""
    """The order of its dates, or its decimal mark."""
    delimiter: str = ""
    """The delimiter of the file in which `option` was chosen."""
    typical: float = 0.0
    """The median absolute value of its non-zero numbers, or 0 if that is not known."""
    whole: bool = False
    """Whether all its numbers were whole."""
    first_year: int = centuries.POSIX_FIRST_YEAR
    """In its dates, a year of two digits is one of the hundred from this one on."""

    def measured(self, values: np.ndarray) -> "Known":
        """Return a copy with `typical` and `whole` set from the training values."""
        values = values[np.isfinite(values) & (values != 0)]
        return replace(self, typical=_median_magnitude(values), whole=not (values % 1).any()) if len(values) else self

    def likeliest(self, options: Mapping[str, np.ndarray]) -> str | None:
        """Return the key of whichever of two readings is clearly more like the training values, or None.

        If training had only whole numbers and just one reading does too, that one wins. Otherwise the winner's distance
        |log(median magnitude / typical)| must be under half of the other's.
        """
        if not self.typical:
            return None
        one, other = options.values()
        differ = np.isfinite(one) & (one != other)
        if not differ.any():
            return next(iter(options))
        all_whole = [key for key, values in options.items() if not (values[differ] % 1).any()]
        if self.whole and len(all_whole) == 1:
            return all_whole[0]
        distance = {
            key: abs(np.log(_median_magnitude(values[differ]) / self.typical)) for key, values in options.items()
        }
        best, worst = sorted(distance, key=lambda key: distance[key])
        return best if distance[best] < distance[worst] / 2 else None

    def agreed(self, options: Mapping[str, np.ndarray]) -> str | None:
        """Like `likeliest`, but each cell votes by its own distance, and none may clearly favour the other reading."""
        (first, one), (second, other) = options.items()
        if not self.typical:
            return None
        differ = np.isfinite(one) & (one != other)
        if not differ.any():
            return first
        first_distance = np.abs(np.log(np.abs(one[differ]) / self.typical))
        second_distance = np.abs(np.log(np.abs(other[differ]) / self.typical))
        favoured = {first: first_distance < second_distance / 2, second: second_distance < first_distance / 2}
        votes = [key for key, cells in favoured.items() if cells.any()]
        return votes[0] if len(votes) == 1 else None


def _median_magnitude(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)))


def typed(
    grid: Grid,
    columns: Mapping[str, Column],
    known: Mapping[str, Known],
    form: Format,
    notes: ColumnNotes | None = None,
) -> tuple[pd.DataFrame, dict[str, Known], list[str]]:
    """Parse the `columns` of a grid as floats, datetimes and categories.

    A column in `known` is read as that entry says, and any other has its kind detected. The result is the DataFrame,
    what was learned about each column, and the notes for the user.
    """
    notes = notes or ColumnNotes()
    data: dict[str, np.ndarray | pd.Categorical] = {}
    learned: dict[str, Known] = {}
    local_times: dict[str, np.ndarray] = {}

    # First parse each column alone. Categories are then finished, while numbers and dates may have several readings.
    pending: dict[str, Readings] = {}
    for name, column in columns.items():
        cells = Cells(column, grid, form)
        kind = known[name].kind if name in known else None
        if (readings := _readings(cells, kind)) is None:
            data[name], gap_words = cells.categories(literal=kind == "label")
            learned[name] = Known(kind or "category")
        else:
            pending[name] = readings
            gap_words = readings.gap_words
        if gap_words:
            notes.add("Words read as gaps", f"{name} ({listed(map(repr, gap_words), 3)})", usual=True)

    # Then gather the file's conventions: the decimal marks and date orders of the columns with only one reading.
    conventions: dict[str, set[str]] = {"number": set(), "date": set()}
    for readings in pending.values():
        if len(readings.options) == 1 and "" not in readings.options:
            conventions[readings.kind].update(readings.options)
    trained = {name: known[name].option for name in pending if name in known and known[name].option}
    contradicting = {
        name: pending[name].kind for name in trained if not {"", trained[name]} & set(pending[name].options)
    }

    # Last, choose one reading for each column.
    for name in list(pending):
        readings = pending.pop(name)
        cells = Cells(columns[name], grid, form)
        before = known.get(name)
        in_file = conventions[readings.kind]
        # If another column contradicts training, the file was saved again in another locale.
        resaved = any(kind == readings.kind for other, kind in contradicting.items() if other != name)
        if before and name in trained and before.delimiter == grid.delimiter and not resaved:
            option = _as_in_training(cells, readings.options, trained[name])
        else:
            option = _resolve_ambiguity(cells, readings, in_file, before, notes)
        file_option = next(iter(in_file)) if len(in_file) == 1 else ""
        learned[name] = Known(readings.kind, readings.unit, option or file_option, grid.delimiter)
        values = readings.options[option]
        if readings.kind == "date":
            is_training = before is None or (form.binding and form.settable)
            first_year = before.first_year if before and not is_training else None
            values, first_year = _in_century(cells, values, option, first_year, notes)
            learned[name] = replace(learned[name], first_year=first_year)
            if partial := cells.partial_dates():
                notes.add(
                    "Dates with no day, put in the middle of their month or year",
                    f"{name} ({listed(partial, 3)})",
                    usual=True,
                )
            if (offsets := cells.zone_offsets()) is not None:
                local_times[name + WRITTEN] = dates.as_datetimes(values + offsets)
            data[name] = dates.as_datetimes(values)
            continue
        values = _in_known_unit(cells, _without_gap_numbers(values, form), readings.unit, before, notes)
        if before is None and dates.are_dates(name, values):
            notes.add("Numbers read as dates (data.numeric keeps them)", name)
            data[name] = dates.as_datetimes(dates.from_numbers(values))
            learned[name] = Known("date")
        elif before is None and (identifiers.is_code(name, values) or cells.are_padded_codes()):
            data[name] = cells.categories()[0]
            learned[name] = Known("category")
        else:
            data[name] = values
    frame = pd.DataFrame(
        {name: data[name] for name in columns} | local_times, index=pd.RangeIndex(len(grid)), copy=False
    )
    return frame, learned, notes.lines()


def from_text(
    name: str, text: pd.Series, known: Known | None, notes: ColumnNotes
) -> tuple[dict[str, pd.Series], Known]:
    """Parse a DataFrame's column of text as numbers or dates. It is left as it is if it holds neither.

    The result is the column by name, with its `WRITTEN` twin if it has one, and what was learned about it.
    """
    words = text.astype(object).where(text.notna(), "").map(str).tolist()
    column = Column(name, trimmed(pa.chunked_array([words], pa.string())))
    grid = Grid("the DataFrame", [column], np.arange(len(words)), "position", ",")
    frame, learned, _ = typed(grid, {name: column}, {name: known} if known else {}, Format(settable=False), notes)
    if isinstance(frame[name].dtype, pd.CategoricalDtype):
        return {name: text}, learned[name]
    found = learned[name]
    return dict(frame.items()), found.measured(frame[name].to_numpy()) if found.kind == "number" else found


def _readings(cells: Cells, kind: str | None) -> Readings | None:
    """Parse the cells as `kind` or, if that is None, try numbers and then dates. Return None for categories."""
    if kind == "number":
        return cells.numbers(insist=True)
    if kind == "date":
        return cells.dates(insist=True)
    if kind is not None or identifiers.is_named_as_qualifier(cells.name):
        return None
    try:
        return cells.numbers(insist=False) or cells.dates(insist=False)
    except UserError:
        if (as_dates := cells.dates(insist=False)) is None:
            raise
        return as_dates


def _in_century(
    cells: Cells, moments: np.ndarray, order: str, first_year: int | None, notes: ColumnNotes
) -> tuple[np.ndarray, int]:
    """Return the moments with their two-digit years read from `first_year` on, and that year. None chooses it."""
    short = cells.short_years() & ~np.isnan(moments)
    if first_year is None:
        days = np.where(short, np.nan, moments / dates.DAY_MICROSECONDS)
        full = moments[~short & ~false_dates.StandIns.fit(days).mask(days)]
        first_year = centuries.first_year(cells.name, dates.years_of(moments[short]), dates.years_of(full))
    if short.any():
        moments = np.where(short, cells.under(order or "dmy", first_year), moments)
        if len(years := dates.years_of(moments[short])):
            span = f"{years.min()} to {years.max()}" if np.ptp(years) else str(years[0])
            notes.add(
                "Two-digit years (write four digits if the century is wrong)", f"{cells.name} ({span})", usual=True
            )
    return moments, first_year


def _without_gap_numbers(values: np.ndarray, form: Format) -> np.ndarray:
    """Replace infinities and the numbers in data.missing by NaN. All NaNs get the same bits, and -0 becomes 0."""
    gaps = pd.to_numeric(pd.Series([word.replace(",", ".") for word in form.missing], dtype=object), errors="coerce")
    return np.where(np.isfinite(values) & ~np.isin(values, gaps.to_numpy(float)), values + 0.0, np.nan)


def _resolve_ambiguity(
    cells: Cells, readings: Readings, conventions: set[str], known: Known | None, notes: ColumnNotes
) -> str:
    """Choose among a column's readings, or raise a `UserError` if nothing decides between them.

    The file's `conventions` come first, then the settings, the training file and firm custom. The choice is noted,
    unless it is a decimal point in a file where that is to be expected.
    """
    options = readings.options
    form = cells.form
    grid = cells.grid
    first, *others = options.values()
    differ = np.logical_or.reduce([~np.isnan(first) & (first != values) for values in others], initial=False)
    if not others or not np.any(differ):
        return next(iter(options))
    row = int(differ.argmax())
    word = cells.word(row)
    is_date = readings.kind == "date"
    preferences = [next(iter(conventions)) if len(conventions) == 1 else None]
    if is_date:
        preferences += [form.date_order, known.option if known else None, "dmy" if "." in word[:3] else None]
    else:
        customary = _customary_mark(word, grid.delimiter, first[~differ], conventions)
        if customary == "." and "." in word and grid.delimiter == ",":
            preferences.append(customary)
        preferences += [known.likeliest(options) if known else None, form.decimal, customary]
    chosen = next((option for option in preferences if option in options), None)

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
    plain_point = not is_date and chosen == "." and "." in word and (conventions == {"."} or grid.delimiter == ",")
    if not plain_point:
        setting = f" (data.{'date_order' if is_date else 'decimal'} sets it)" if form.settable else ""
        notes.add(f"Open to two readings{setting}", f"{cells.name} ({word!r} as {spelled(chosen)})")
    return chosen


def _as_in_training(cells: Cells, options: dict[str, np.ndarray], option: str) -> str:
    """Return training's `option` if it fits the cells, and otherwise the one reading that does.

    That other reading is refused if it would change the meaning of a cell that `option` can read too.
    """
    if option in options or "" in options:
        return option if option in options else ""
    (other, values), *more = options.items()
    as_trained = cells.under(option)
    changed = np.isfinite(as_trained) & np.isfinite(values) & (as_trained != values)
    if changed.any() or more:
        odd_row = int((np.isnan(as_trained) & np.isfinite(values)).argmax())
        what = "decimal mark" if option in ".," else "order"
        raise UserError(
            f"{cells.grid.place(odd_row)}: {cells.word(odd_row)!r} in column {cells.name!r} does not have the "
            f"{what} of training, {option!r}, so {cells.word(int(changed.argmax()))!r} is in doubt. "
            "Write them as in training"
        )
    return other


def _customary_mark(word: str, delimiter: str, unmarked: np.ndarray, conventions: set[str]) -> str | None:
    """Return the decimal mark that custom suggests for a word such as 1.234 or 1,234, or None.

    `unmarked` holds the column's unambiguous values. Beside a bare number such as 850, the mark may well separate
    thousands.
    """
    if delimiter == ",":
        return "." if "." in word or not conventions else None
    if conventions or np.isfinite(unmarked).any():
        return None
    if delimiter == ";":
        return "," if "," in word else None
    return "." if "." in word else None


def _in_known_unit(cells: Cells, values: np.ndarray, unit: str, known: Known | None, notes: ColumnNotes) -> np.ndarray:
    """Return the values in the unit of training, or raise a `UserError` if they are in another.

    A unit on only one side is accepted. If it is %, the training values decide whether to rescale by 100.
    """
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
