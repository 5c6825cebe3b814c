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
from paris_lightning.tables.files.grid import Column, Grid, trim_cells
from paris_lightning.tables.files.settings import DECIMALS, Format
from paris_lightning.tables.parsing import centuries, dates, false_dates, identifiers
from paris_lightning.tables.parsing.cells import Cells, Readings

WRITTEN = "\0as written"
"""Dates are held in UTC. A column with time zones gets a twin in local time, named with this suffix."""
_SETTINGS = {"number": "data.decimal", "date": "data.date_order"}
"""The setting that chooses among the readings of each kind."""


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
        if not len(values):
            return self
        return replace(self, typical=_median_magnitude(values), whole=not (values % 1).any())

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
        distance = {key: self._log_distance(_median_magnitude(values[differ])) for key, values in options.items()}
        best, worst = sorted(distance, key=lambda key: distance[key])
        return best if distance[best] < distance[worst] / 2 else None

    def vote(self, options: Mapping[str, np.ndarray]) -> str | None:
        """Like `likeliest`, but each cell votes by its own distance, and none may clearly favour the other reading."""
        (first, one), (second, other) = options.items()
        if not self.typical:
            return None
        differ = np.isfinite(one) & (one != other)
        if not differ.any():
            return first
        first_distance = self._log_distance(one[differ])
        second_distance = self._log_distance(other[differ])
        favoured = {first: first_distance < second_distance / 2, second: second_distance < first_distance / 2}
        votes = [key for key, cells in favoured.items() if cells.any()]
        return votes[0] if len(votes) == 1 else None

    def _log_distance(self, values: np.ndarray | float) -> np.ndarray:
        return np.abs(np.log(np.abs(values) / self.typical))


def _median_magnitude(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)))


def parse_columns(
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
        readings = _readings(cells, kind)
        if readings is None:
            data[name], missing_words = cells.categories(literal=kind == "label")
            learned[name] = Known(kind or "category")
        else:
            pending[name] = readings
            missing_words = readings.missing_words
        if missing_words:
            notes.add("Words read as missing", f"{name} ({listed(map(repr, missing_words), 3)})", usual=True)

    # Then see what the unambiguous columns tell about the file.
    conventions = _file_conventions(pending)
    contradicting = {name: pending[name].kind for name in pending if _contradicts(pending[name], known.get(name))}

    # Last, choose one reading for each column. Its other readings are freed as soon as that is done.
    for name in list(pending):
        readings = pending.pop(name)
        cells = Cells(columns[name], grid, form)
        before = known.get(name)
        in_file = conventions[readings.kind]
        # If another column contradicts training, the file was saved again in another locale.
        resaved = any(kind == readings.kind for other, kind in contradicting.items() if other != name)
        if before and before.option and before.delimiter == grid.delimiter and not resaved:
            option = _as_in_training(cells, readings.options, before.option)
        else:
            option = _resolve_ambiguity(cells, readings, in_file, before, notes)
        found = Known(readings.kind, readings.unit, option or _sole_convention(in_file), grid.delimiter)
        values = readings.options[option]
        if readings.kind == "number":
            data[name], learned[name] = _finish_numbers(cells, values, found, before, notes)
        else:
            moments, first_year = _finish_dates(cells, values, option, before, notes)
            data[name] = dates.as_datetimes(moments)
            learned[name] = replace(found, first_year=first_year)
            offsets = cells.zone_offsets()
            if offsets is not None:
                local_times[name + WRITTEN] = dates.as_datetimes(moments + offsets)
    in_order = {name: data[name] for name in columns}
    frame = pd.DataFrame(in_order | local_times, index=pd.RangeIndex(len(grid)), copy=False)
    return frame, learned, notes.lines()


def _file_conventions(columns: Mapping[str, Readings]) -> dict[str, set[str]]:
    """Return, by kind, the decimal marks and the date orders of the columns that have only one reading."""
    conventions: dict[str, set[str]] = {"number": set(), "date": set()}
    for readings in columns.values():
        if len(readings.options) == 1 and "" not in readings.options:
            conventions[readings.kind].update(readings.options)
    return conventions


def _sole_convention(conventions: set[str]) -> str:
    """Return the file's decimal mark or date order, or "" if it shows none or several."""
    return next(iter(conventions)) if len(conventions) == 1 else ""


def _contradicts(readings: Readings, before: Known | None) -> bool:
    """Return whether the decimal mark or date order of training fails to fit a column."""
    if before is None or not before.option:
        return False
    return before.option not in readings.options and "" not in readings.options


def _finish_numbers(
    cells: Cells, values: np.ndarray, found: Known, before: Known | None, notes: ColumnNotes
) -> tuple[np.ndarray | pd.Categorical, Known]:
    """Return a column of numbers with its type. If nothing was known `before`, they may prove to be dates or codes."""
    values = _blank_missing_numbers(values, cells.form)
    values = _in_known_unit(cells, values, found.unit or "", before, notes)
    if before is not None:
        return values, found
    if dates.are_dates(cells.name, values):
        notes.add("Numbers read as dates (data.numeric keeps them)", cells.name)
        return dates.as_datetimes(dates.from_numbers(values)), Known("date")
    if identifiers.is_code(cells.name, values) or cells.are_padded_codes():
        categories, _ = cells.categories()
        return categories, Known("category")
    return values, found


def _finish_dates(
    cells: Cells, moments: np.ndarray, order: str, before: Known | None, notes: ColumnNotes
) -> tuple[np.ndarray, int]:
    """Return the moments with their two-digit years in the right century, and the first of those hundred years."""
    short = cells.short_years() & ~np.isnan(moments)
    is_training = cells.form.binding and cells.form.settable
    first_year = _choose_century(cells.name, moments, short) if before is None or is_training else before.first_year
    if short.any():
        moments = np.where(short, cells.under(order or "dmy", first_year), moments)
        years = dates.years_of(moments[short])
        if len(years):
            span = f"{years.min()} to {years.max()}" if np.ptp(years) else str(years[0])
            treatment = "Two-digit years (write four digits if the century is wrong)"
            notes.add(treatment, f"{cells.name} ({span})", usual=True)
    if partial := cells.partial_dates():
        treatment = "Dates with no day, put in the middle of their month or year"
        notes.add(treatment, f"{cells.name} ({listed(partial, 3)})", usual=True)
    return moments, first_year


def _choose_century(name: str, moments: np.ndarray, short: np.ndarray) -> int:
    """Return `centuries.first_year` for a column. `short` marks the two-digit years, and sentinels are left out."""
    days = np.where(short, np.nan, moments / dates.DAY_MICROSECONDS)
    is_sentinel = false_dates.StandIns.fit(days).mask(days)
    full = moments[~short & ~is_sentinel]
    return centuries.first_year(name, dates.years_of(moments[short]), dates.years_of(full))


def from_text(
    name: str, text: pd.Series, known: Known | None, notes: ColumnNotes
) -> tuple[dict[str, pd.Series], Known]:
    """Parse a DataFrame's column of text as numbers or dates. It is left as it is if it holds neither.

    The result is the column by name, with its `WRITTEN` twin if it has one, and what was learned about it.
    """
    words = [str(cell) for cell in text.to_numpy(object, na_value="")]
    column = Column(name, trim_cells(pa.chunked_array([words], pa.string())))
    grid = Grid("the DataFrame", [column], np.arange(len(words)), "position", ",")
    before = {name: known} if known else {}
    frame, learned, _ = parse_columns(grid, {name: column}, before, Format(settable=False), notes)
    found = learned[name]
    if isinstance(frame[name].dtype, pd.CategoricalDtype):
        return {name: text}, found
    if found.kind == "number":
        found = found.measured(frame[name].to_numpy())
    return dict(frame.items()), found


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
        as_dates = cells.dates(insist=False)
        if as_dates is None:
            raise
        return as_dates


def _blank_missing_numbers(values: np.ndarray, form: Format) -> np.ndarray:
    """Replace infinities and the numbers in data.missing by NaN. All NaNs get the same bits, and -0 becomes 0."""
    words = np.array([word.replace(",", ".") for word in form.missing], object)
    sentinels = pd.to_numeric(words, errors="coerce").astype(float)
    is_value = np.isfinite(values) & ~np.isin(values, sentinels)
    return np.where(is_value, values + 0.0, np.nan)


def _resolve_ambiguity(
    cells: Cells, readings: Readings, conventions: set[str], known: Known | None, notes: ColumnNotes
) -> str:
    """Choose among a column's readings, or raise a `UserError` if nothing decides between them.

    The file's `conventions` come first, then the settings, the training file and firm custom. The choice is noted,
    unless it is a decimal point in a file where that is to be expected.
    """
    options = readings.options
    delimiter = cells.grid.delimiter
    first, *others = options.values()
    differ = np.logical_or.reduce([~np.isnan(first) & (first != values) for values in others], initial=False)
    if not others or not np.any(differ):
        return next(iter(options))
    row = int(differ.argmax())
    word = cells.word(row)
    is_date = readings.kind == "date"

    preferences: list[str | None] = [_sole_convention(conventions)]
    if is_date:
        as_trained = known.option if known else None
        customary = "dmy" if "." in word[:3] else None  # 01.02.2024 has the day first wherever it is written so.
        preferences += [cells.form.date_order, as_trained, customary]
    else:
        like_training = known.likeliest(options) if known else None
        customary = _customary_mark(word, delimiter, first[~differ], conventions)
        if delimiter == "," and "." in word:  # In a comma-separated file, a point is a decimal point.
            preferences.append(".")
        preferences += [like_training, cells.form.decimal, customary]
    chosen = next((option for option in preferences if option in options), None)
    if chosen is None:
        raise _ambiguity_error(cells, readings, row)

    is_decimal_point = chosen == "." and "." in word
    is_expected = is_decimal_point and (conventions == {"."} or delimiter == ",")
    if not is_expected:
        hint = f" ({_SETTINGS[readings.kind]} sets it)" if cells.form.settable else ""
        notes.add(f"Open to two readings{hint}", f"{cells.name} ({word!r} as {_spell(readings, chosen, row)})")
    return chosen


def _spell(readings: Readings, option: str, row: int) -> str:
    """Write one cell's value under one reading, in a form that is not ambiguous."""
    value = readings.options[option][row]
    if readings.kind == "number":
        return f"{value:.10g}"
    moment = dates.as_datetimes(np.array([value]))[0]
    return str(moment)[: len("2024-01-31")]


def _ambiguity_error(cells: Cells, readings: Readings, row: int) -> UserError:
    is_date = readings.kind == "date"
    edit = "Write the dates as 2024-01-31" if is_date else "Write the numbers without thousands separators"
    names = {mark: name for name, mark in DECIMALS.items()}
    settings = " or ".join(f"{_SETTINGS[readings.kind]}={names.get(option, option)}" for option in readings.options)
    values = " or ".join(_spell(readings, option, row) for option in readings.options)
    return UserError(
        f"{cells.cite(row)} can be {values}, and nothing in the file says which. {cells.form.mend(edit, settings)}"
    )


def _as_in_training(cells: Cells, options: dict[str, np.ndarray], option: str) -> str:
    """Return training's `option` if it fits the cells, and otherwise the one reading that does.

    That other reading is refused if it would change the meaning of a cell that `option` can read too.
    """
    if option in options:
        return option
    if "" in options:
        return ""
    other, values = next(iter(options.items()))
    as_trained = cells.under(option)
    changed = np.isfinite(as_trained) & np.isfinite(values) & (as_trained != values)
    if changed.any() or len(options) > 1:
        odd_row = int((np.isnan(as_trained) & np.isfinite(values)).argmax())
        what = "decimal mark" if option in ".," else "order"
        raise UserError(
            f"{cells.cite(odd_row)} does not have the {what} of training, {option!r}, "
            f"so {cells.word(int(changed.argmax()))!r} is in doubt. Write them as in training"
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
    is_as_trained = known is not None and unit.casefold() == (known.unit or "").casefold()
    if unit:
        treatment = "Read as seconds" if unit == "h:mm" else f"Read without the unit {unit}"
        notes.add(treatment, cells.name, usual=is_as_trained)
    if known is None or known.unit is None or is_as_trained or np.isnan(values).all():
        return values
    if not (unit and known.unit):
        if "%" not in (unit, known.unit):
            return values
        rescaled = values / 100 if unit == "%" else values * 100  # a spreadsheet stores 12% as 0.12
        options = {"as written": values, "rescaled": rescaled}
        if choice := known.vote(options):
            notes.add(f"Percentages taken {choice}, to match the training file", cells.name)
            return options[choice]
    row = int(np.isfinite(values).argmax())
    in_training = f"in {known.unit!r}" if known.unit else "plain numbers"
    raise UserError(
        f"{cells.grid.place(row)}: column {cells.name!r} holds {cells.word(row)!r}, but in training it was "
        f"{in_training}. Write it as in the training file"
    )
