"""Parsing one column's cells as numbers, dates or categories. `column_types` chooses among the results."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from paris_lightning.errors import UserError
from paris_lightning.tables.files.grid import Column, Grid, mask, mask_matching
from paris_lightning.tables.files.missing import COMMON_MISSING_WORDS, INFINITE, MISSING_AMONG_VALUES, MISSING_WORDS
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing import dates, identifiers
from paris_lightning.tables.parsing.centuries import POSIX_FIRST_YEAR
from paris_lightning.tables.parsing.dtypes import label
from paris_lightning.tables.parsing.numerals import CURRENCY, read_numerals

SAMPLE_ROWS = 500
"""About this many cells are tried before a whole column is parsed."""
MAX_LEVELS = 12
"""Up to this many distinct numbers among frequent words are categories, as in 2, 3, 4, "5 or more"."""
PROBE_ROWS = 100
"""The fast path tries this many cells first, since Arrow is slow to fail on a long column."""


@dataclass(frozen=True)
class Readings:
    """The ways to parse a column. There are several if its cells are ambiguous, as 1.234 and 01/02/2024 are."""

    kind: str
    """Either "number" or "date"."""
    options: dict[str, np.ndarray]
    """The values under each decimal mark or date order that fits every cell. The key is "" if it does not matter."""
    unit: str = ""
    missing_words: list[str] = field(default_factory=list)
    """The words that were read as missing values."""


class Cells:
    """One column's cells, with a method to parse them as each kind.

    The cells are dictionary-encoded into distinct `words` and row `codes`, so slow work is done once for each word.
    """

    def __init__(self, column: Column, grid: Grid, form: Format) -> None:
        self.column = column
        self.name = column.name
        self.grid = grid
        self.form = form
        self.is_text = types.is_string(column.cells.type)
        self.user_missing_words = {word.strip().lower() for word in form.missing}

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        try:
            text = self.column.cells.cast(pa.large_string()).fill_null("")
        except pa.ArrowException:
            mend = self.form.mend("Remove it", f"data.ignore=[{self.name}]")
            raise UserError(
                f"{self.grid.name}: column {self.name!r} holds {self.column.cells.type}, not plain values. {mend}"
            ) from None
        return text.combine_chunks().dictionary_encode()

    @cached_property
    def words(self) -> pa.Array:
        """The distinct cells, as text."""
        return self._encoded.dictionary.cast(pa.string())

    @cached_property
    def codes(self) -> np.ndarray:
        """Each row's position in `words`."""
        return np.array(self._encoded.indices)

    def _is_among(self, words: frozenset[str]) -> np.ndarray:
        """Return a mask over `self.words` of those in `words` or in data.missing, in any letter case."""
        sought = pa.array(sorted(words | self.user_missing_words))
        return mask(pc.is_in(pc.utf8_lower(self.words), sought))

    @cached_property
    def missing(self) -> np.ndarray:
        """A mask of the rows that count as missing in a column of numbers or dates."""
        return self._is_among(MISSING_AMONG_VALUES | INFINITE)[self.codes]

    def _distinct_words(self, rows: np.ndarray) -> pa.Array:
        """Return the distinct words of the `rows`, which are a mask or indices."""
        return self.words.take(np.unique(self.codes[rows]))

    def _written_words(self, rows: np.ndarray) -> list[str]:
        """Return the distinct words of the `rows`, without the empty one."""
        return [word for word in self._distinct_words(rows).to_pylist() if word]

    def _rows_matching(self, pattern: str) -> np.ndarray:
        return mask_matching(self.words, pattern)[self.codes]

    def word(self, row: int) -> str:
        """Return one row's text."""
        return str(self.words[self.codes[row]].as_py())

    def cite(self, row: int) -> str:
        """Return a cell with its place, to begin a message: "sales.csv, line 12: '1,5' in column 'price'"."""
        return f"{self.grid.place(row)}: {self.word(row)!r} in column {self.name!r}"

    def _sample(self) -> pa.Array:
        """Return the distinct words of evenly spaced rows that are not missing."""
        rows = np.flatnonzero(~self.missing)
        stride = len(rows) // SAMPLE_ROWS + 1
        return self._distinct_words(rows[::stride])

    def categories(self, *, literal: bool = False) -> tuple[pd.Categorical, list[str]]:
        """Return the labels, and the words that were read as missing. If `literal`, NA and None are ordinary labels."""
        is_missing = self._is_among(frozenset({""}) if literal else MISSING_WORDS)
        words = self.words.to_pylist()
        labels = [None if missing else _label(word) for word, missing in zip(words, is_missing, strict=True)]
        categories = pd.Categorical(np.array(labels, object))
        return categories[self.codes], self._written_words(is_missing[self.codes])

    def spellings(self) -> dict[str, str]:
        """Return the first word that stands for each of the labels of `categories`."""
        return {_label(word): word for word in reversed(self.words.to_pylist())}

    def are_padded_codes(self) -> bool:
        """Return whether the cells are nearly unique runs of digits, some with a leading zero, as in 0534295300."""
        if not self.is_text:
            return False
        first_cells = self.column.cells.slice(0, 5000)
        if not mask_matching(first_cells, r"^0\d{4,}$").any():
            return False
        digits = self._rows_matching(r"^\d{5,}$")
        return bool((digits | self.missing).all()) and identifiers.is_identifier(np.bincount(self.codes[digits]))

    def has_numbers(self) -> bool:
        """Return whether a sample of the cells holds any number, or all cells are missing."""
        if self._plain_numbers is not None or self.missing.all():
            return True
        by_mark, _ = read_numerals(self._sample())
        return _has_any_value(by_mark)

    def numbers(self, *, insist: bool) -> Readings | None:
        """Parse the cells as numbers, or return None if the column holds something else.

        With `insist`, the column is known to be numeric: None is never returned, and true and false are 1 and 0. Either
        way, an unreadable word among numbers raises a `UserError`.
        """
        if self._plain_numbers is not None:
            return self._plain_numbers
        if not insist and not (self.is_text and self.has_numbers()):
            return None
        by_word, units = read_numerals(self.words)
        if insist:
            self._read_booleans(by_word)
        options = {mark: self._row_numbers(word_values) for mark, word_values in by_word.items()}
        readable = ~np.isnan(options["."]) | ~np.isnan(options[","])
        unit, other_unit = self._unit(units, readable)
        unreadable = ~self.missing & (~readable | other_unit)
        if unreadable.any():
            if not insist and self._is_categorical(unreadable, np.fmax(options["."], options[","]), other_unit):
                return None
            if not other_unit[unreadable.argmax()]:
                fault = "is not a number"
            elif unit:
                fault = f"is not in {unit!r}, as the others are"
            else:
                fault = "has a unit, and the others have none"
            raise self._unreadable_error(unreadable, fault, insist)
        fitting = self._consistent_options(options, self.form.decimal, "decimal mark", "data.decimal")
        return Readings("number", fitting, unit, self._written_words(self.missing))

    def _read_booleans(self, by_word: dict[str, np.ndarray]) -> None:
        """Set the value of the words false and true to 0 and 1 under each decimal mark, in place."""
        lowered = pc.utf8_lower(self.words)
        for number, word in enumerate(("false", "true")):
            is_word = mask(pc.equal(lowered, word))
            for word_values in by_word.values():
                word_values[is_word] = number

    def _row_numbers(self, word_values: np.ndarray) -> np.ndarray:
        """Give each row its word's value, or the number that a workbook stores for it. Missing rows get NaN."""
        values = word_values[self.codes]
        stored = self.column.stored
        if stored is not None:
            values = np.where(np.isnan(stored), values, stored)
        return np.where(self.missing, np.nan, values)

    @cached_property
    def _plain_numbers(self) -> Readings | None:
        """The fast path, for numbers that are stored as such or written bare and unambiguously. Otherwise None."""
        cells = self.column.cells
        if types.is_integer(cells.type) or types.is_floating(cells.type):
            return Readings("number", {"": np.array(cells.cast(pa.float64(), safe=False), float)})
        if types.is_duration(cells.type) or types.is_time(cells.type):
            ticks = cells.cast(pa.int32() if cells.type.bit_width == 32 else pa.int64())
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            return Readings("number", {"": np.array(ticks, float) / per_second})
        if not self.is_text:
            return None
        is_missing = pc.is_in(cells, pa.array([*COMMON_MISSING_WORDS, *self.form.missing]))
        stored = self.column.stored
        if stored is None:
            options = self._cast_bare_numbers(pc.if_else(is_missing, None, cells))
        else:
            all_are_stored = (mask(is_missing) == np.isnan(stored)).all()
            options = {"": stored} if all_are_stored else None
        if options is None:
            return None
        missing_words = [word for word in cells.filter(is_missing).unique().to_pylist() if word]
        return Readings("number", options, missing_words=missing_words)

    def _cast_bare_numbers(self, cells: pa.ChunkedArray) -> dict[str, np.ndarray] | None:
        """Return the values under the cells' one decimal mark, or None if they need the full parser."""
        has_mark = {mark: pc.match_substring(cells, mark) for mark in ".,"}
        marks = [mark for mark, found in has_mark.items() if pc.any(found).as_py()]
        if len(marks) > 1:
            return None
        mark = marks[0] if marks else ""
        if mark and self.form.binding and self.form.decimal not in (None, mark):
            return None
        try:
            _cast_to_floats(cells.slice(0, PROBE_ROWS), mark)
            values = _cast_to_floats(cells, mark)
        except pa.ArrowInvalid:
            return None
        if mark and _may_be_thousands(cells, has_mark[mark]):
            return None
        return {mark: np.array(values, float)}

    def _unit(self, units: np.ndarray, readable: np.ndarray) -> tuple[str, np.ndarray]:
        """Return the column's unit and a mask of the rows with another. A currency sign may be on some rows only."""
        unit_of_word, names = pd.factorize(units)
        unit_of_row = unit_of_word[self.codes]
        counts = np.bincount(unit_of_row[readable], minlength=len(names))
        is_currency = mask_matching(pa.array(names, pa.string()), f"^{CURRENCY}$") & (counts > 0)
        if is_currency.any():
            unit = names[np.where(is_currency, counts, 0).argmax()]
            allowed = (names == unit) | (names == "")
        else:
            unit = names[counts.argmax()]
            allowed = names == unit
        other_unit = readable & ~allowed[unit_of_row]
        return (str(unit) if readable.any() else ""), other_unit

    def _is_categorical(self, unreadable: np.ndarray, values: np.ndarray, other_unit: np.ndarray) -> bool:
        """Return whether a column of both numbers and other words holds categories, and not numbers with mistakes."""
        numbers = values[~unreadable & ~self.missing]
        if identifiers.is_named_as_code(self.name) or not len(numbers):
            return True
        share = unreadable.sum() / (~self.missing).sum()
        if share < 0.1 or (unreadable.sum() < 3 and share <= 0.5):  # Rare words are mistakes.
            return False
        words = self._distinct_words(unreadable)
        distinct = len(np.unique(numbers))
        few_repeating_levels = len(words) <= MAX_LEVELS and len(numbers) >= 2 * distinct
        if distinct <= MAX_LEVELS and (share > 0.5 or few_repeating_levels):
            return True
        # Fractions, bounds such as <0.5 and amounts such as 7 lb all suggest measurements.
        like_amounts = mask_matching(words, r"^[<>~≤≥]|^[\d.,]+ [a-z]+$")
        measured = (numbers % 1).any() or like_amounts.mean() > 0.5
        if other_unit.sum() > unreadable.sum() / 2:  # The "units" may be suffixes, as in 1st, 2nd, 3rd.
            return not measured and distinct <= MAX_LEVELS
        return len(words) > MAX_LEVELS and (share > 0.5 or not measured)

    def _unreadable_error(self, unreadable: np.ndarray, fault: str, insist: bool) -> UserError:
        """Build the error that names the first `unreadable` cell, its `fault`, and the ways to mend it."""
        row = int(unreadable.argmax())
        word = self.word(row)
        count = int(unreadable.sum())
        more = f" ({count:,} such cells in all)" if count > 1 else ""
        shown = word if len(word) < 60 else word[:57] + "..."
        setting = f"data.missing={_list_setting(shown)} if it means missing"
        if not insist:
            setting += f", data.categorical={_list_setting(self.name)} or data.ignore={_list_setting(self.name)}"
        mend = self.form.mend("Correct or empty the cell", setting)
        return UserError(f"{self.grid.place(row)}: {shown!r} in column {self.name!r} {fault}{more}. {mend}")

    def _consistent_options(
        self, options: dict[str, np.ndarray], fixed: str | None, what: str, setting: str
    ) -> dict[str, np.ndarray]:
        """Keep the decimal marks or date orders that parse every cell, and raise a `UserError` if none does.

        `fixed` is the user's choice, if any. For the message, `what` names the choice and `setting` is its key.
        """
        fails = {option: np.isnan(values) & ~self.missing for option, values in options.items()}
        first = next(iter(options.values()))
        if all(np.array_equal(first, values, equal_nan=True) for values in options.values()):
            return {"": first}
        if fixed and self.form.binding:
            if not fails[fixed].any():
                return {fixed: options[fixed]}
            row = int(fails[fixed].argmax())
            raise UserError(
                f"{self.cite(row)} does not fit the {what} {fixed!r}. Correct the cell, or change {setting}"
            )
        if fitting := {option: values for option, values in options.items() if not fails[option].any()}:
            return fitting
        commonest = min(fails, key=lambda option: fails[option].sum())
        row = int(fails[commonest].argmax())
        raise UserError(
            f"{self.cite(row)} has another {what} than the rest of the column ({commonest!r}). "
            "Write them all in one way"
        )

    def dates(self, *, insist: bool) -> Readings | None:
        """Parse the cells as dates, or return None if the column holds something else.

        With `insist`, the column is known to hold dates: None is never returned, and numbers such as 20240131 are read
        as dates. Either way, an unreadable word among dates raises a `UserError`.
        """
        cells = self.column.cells
        if types.is_timestamp(cells.type) or types.is_date(cells.type):
            ticks = cells.cast(pa.timestamp("us"), safe=False).cast(pa.int64())  # Arrow holds zoned times in UTC.
            return Readings("date", {"": np.array(ticks, float)})
        if not insist and not _has_any_value(dates.read_dates(self._sample())):
            return None
        by_word = dates.read_dates(self.words)
        if insist and any(np.isnan(values).any() for values in by_word.values()):
            numbers, units = read_numerals(self.words)
            under_either_mark = np.fmin(numbers["."], numbers[","])
            from_numbers = dates.from_numbers(np.where(units == "", under_either_mark, np.nan))
            by_word = {order: np.where(np.isnan(values), from_numbers, values) for order, values in by_word.items()}
        options = {order: np.where(self.missing, np.nan, values[self.codes]) for order, values in by_word.items()}
        readable = np.logical_or.reduce([~np.isnan(values) for values in options.values()])
        unreadable = ~readable & ~self.missing
        if unreadable.any():
            if not insist and self._only_resembles_dates(readable, unreadable):
                return None
            raise self._unreadable_error(unreadable, "is not a date", insist)
        fitting = self._consistent_options(options, self.form.date_order, "order of day and month", "data.date_order")
        first = self.word(int(readable.argmax())) if readable.size else ""
        year_first = self.form.date_order == "ymd" or re.match(r"\d\d-", first)
        if len(fitting) > 1 and not year_first:  # 31/01/24 could be 2031-01-24, but nobody means that
            fitting.pop("ymd", None)
        return Readings("date", fitting, missing_words=self._written_words(self.missing))

    def _only_resembles_dates(self, readable: np.ndarray, unreadable: np.ndarray) -> bool:
        """Return whether a column of both dates and other words holds categories, and not dates with mistakes."""
        # Seasons such as 2011-12 look like months, until 2013-14 turns up.
        seasons = self._rows_matching(r"^\d{4}[-/]\d\d$") & unreadable
        if seasons.sum() > 2:
            return True
        distinct_dates = len(self._distinct_words(readable))
        distinct_others = len(self._distinct_words(unreadable))
        few_words_among_dates = distinct_others <= 3 and distinct_dates > MAX_LEVELS
        return not few_words_among_dates and unreadable.sum() >= readable.sum()

    def zone_offsets(self) -> np.ndarray | None:
        """Return how far each date's time zone is ahead of UTC in microseconds, or None if there are no zones."""
        cells = self.column.cells
        if types.is_timestamp(cells.type) and cells.type.tz:
            zoned = dates.from_arrow(cells)
            ahead = zoned.dt.tz_localize(None) - zoned.dt.tz_convert(None)
            return np.nan_to_num(ahead.to_numpy() / np.timedelta64(1, "us"))
        if self.is_text and mask_matching(self.words, r"(?i):\d\d.*([-+]\d|z$|utc|gmt)").any():
            return dates.zone_offsets(self.words)[self.codes]
        return None

    def short_years(self) -> np.ndarray:
        """Return a mask of the rows whose date gives the year with two digits."""
        if not self.is_text:
            return np.zeros(len(self.column.cells), bool)
        return dates.have_short_years(self.words)[self.codes] & ~self.missing

    def partial_dates(self) -> list[str]:
        """Return the different dates that lack a day, such as 1901-00-00."""
        if not self.is_text:
            return []
        found = self.words.filter(pc.match_substring_regex(self.words, dates.PARTIAL_DATE)).to_pylist()
        return [word for word in found if not word.startswith("0000")]

    def under(self, option: str, first_year: int = POSIX_FIRST_YEAR) -> np.ndarray:
        """Return the values under one decimal mark or date order, with NaN for the cells that do not fit it."""
        if option in ".,":
            by_word, _ = read_numerals(self.words)
        else:
            by_word = dates.read_dates(self.words, first_year)
        return by_word[option][self.codes]


def _has_any_value(options: dict[str, np.ndarray]) -> bool:
    return not all(np.isnan(values).all() for values in options.values())


def _cast_to_floats(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    return cells.cast(pa.float64())


def _may_be_thousands(cells: pa.ChunkedArray, marked: pa.ChunkedArray) -> bool:
    """Return whether all the `marked` cells are like 1.234 or 1,234, where the mark may separate thousands."""
    for rows in (PROBE_ROWS, len(cells)):
        with_mark = cells.slice(0, rows).filter(marked.slice(0, rows))
        if not mask_matching(with_mark, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$").all():
            return False
    return True


def _label(word: str) -> str:
    """Return a label that is the same whichever program saved the word: TRUE gives true, and 7.0 gives 7."""
    if word.lower() in ("true", "false"):
        return word.lower()
    return label(re.sub(r"^(-?\d+)[.,]0$", r"\1", word) if word.endswith((".0", ",0")) else word)


def _list_setting(word: str) -> str:
    """Return a list of one word, as it is typed in a shell."""
    return f"[{word}]" if re.fullmatch(r"[\w./-]+", word) else f"\"['{word}']\""
