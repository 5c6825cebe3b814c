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
from paris_lightning.tables.files import missing
from paris_lightning.tables.files.grid import Column, Grid, mask
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing import dates, identifiers
from paris_lightning.tables.parsing.centuries import POSIX_FIRST_YEAR
from paris_lightning.tables.parsing.dtypes import label
from paris_lightning.tables.parsing.numerals import CURRENCY, read_numerals

SAMPLE_ROWS = 500
"""About this many cells are tried before a whole column is parsed."""
MAX_LEVELS = 12
"""Up to this many distinct numbers among frequent words are categories, as in 2, 3, 4, "5 or more"."""


@dataclass(frozen=True)
class Readings:
    """The ways to parse a column. There are several if its cells are ambiguous, as 1.234 and 01/02/2024 are."""

    kind: str
    """Either "number" or "date"."""
    options: dict[str, np.ndarray]
    """The values under each decimal mark or date order that fits every cell. The key is "" if it does not matter."""
    unit: str = ""
    gap_words: list[str] = field(default_factory=list)
    """The words that were read as missing values."""


class Cells:
    """One column's cells, with a method to parse them as each kind. A gap is a missing value.

    The cells are dictionary-encoded into distinct `words` and row `codes`, so slow work is done once for each word.
    """

    def __init__(self, column: Column, grid: Grid, form: Format) -> None:
        self.column = column
        self.name = column.name
        self.grid = grid
        self.form = form
        self.is_text = types.is_string(column.cells.type)
        self.user_gap_words = {word.strip().lower() for word in form.missing}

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

    def _is_word_or_user_gap(self, words: frozenset[str]) -> np.ndarray:
        """Return a mask over `self.words` of those in `words` or in data.missing, in any letter case."""
        return mask(pc.is_in(pc.utf8_lower(self.words), pa.array(sorted(words | self.user_gap_words))))

    @cached_property
    def gaps(self) -> np.ndarray:
        """A mask of the rows that count as missing in a column of numbers or dates."""
        return self._is_word_or_user_gap(missing.GAPS_AMONG_VALUES | missing.INFINITE)[self.codes]

    def _gap_words(self, gaps: np.ndarray) -> list[str]:
        """Return the distinct non-empty words in the rows that `gaps` marks."""
        return [word for word in self.words.take(np.unique(self.codes[gaps])).to_pylist() if word]

    def word(self, row: int) -> str:
        """Return one row's text."""
        return str(self.words[self.codes[row]].as_py())

    def _sample(self) -> pa.Array:
        """Return the distinct words of evenly spaced rows that are not missing."""
        codes = self.codes[~self.gaps]
        return self.words.take(np.unique(codes[:: len(codes) // SAMPLE_ROWS + 1]))

    def categories(self, *, literal: bool = False) -> tuple[pd.Categorical, list[str]]:
        """Return the labels, and the words that were read as missing. If `literal`, NA and None are ordinary labels."""
        gaps = self._is_word_or_user_gap(frozenset({""}) if literal else missing.GAPS)
        labels = [None if gap else _label(word) for word, gap in zip(self.words.to_pylist(), gaps, strict=True)]
        return pd.Categorical(np.array(labels, object))[self.codes], self._gap_words(gaps[self.codes])

    def are_padded_codes(self) -> bool:
        """Return whether the cells are nearly unique runs of digits, some with a leading zero, as in 0534295300."""
        if (
            not self.is_text
            or not pc.any(pc.match_substring_regex(self.column.cells.slice(0, 5000), r"^0\d{4,}$")).as_py()
        ):
            return False
        digits = mask(pc.match_substring_regex(self.words, r"^\d{5,}$"))[self.codes]
        return bool((digits | self.gaps).all()) and identifiers.is_identifier(np.bincount(self.codes[digits]))

    def has_numbers(self) -> bool:
        """Return whether a sample of the cells holds any number, or all cells are missing."""
        if self._plain_numbers is not None or self.gaps.all():
            return True
        return not all(np.isnan(values).all() for values in read_numerals(self._sample())[0].values())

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
        if insist and self._is_word_or_user_gap(frozenset({"true", "false"}))[self.codes].any():
            for number, word in enumerate(("false", "true")):
                for word_values in by_word.values():
                    word_values[mask(pc.equal(pc.utf8_lower(self.words), word))] = number
        stored = np.full(len(self.codes), np.nan) if self.column.stored is None else self.column.stored
        options = {
            mark: np.where(self.gaps, np.nan, np.where(np.isnan(stored), word_values[self.codes], stored))
            for mark, word_values in by_word.items()
        }
        readable = ~np.isnan(options["."]) | ~np.isnan(options[","])
        unit, other_unit = self._unit(units, readable)
        unreadable = ~self.gaps & (~readable | other_unit)
        if unreadable.any():
            if not insist and self._is_categorical(unreadable, np.fmax(options["."], options[","]), other_unit):
                return None
            row = int(unreadable.argmax())
            odd_unit = f"is not in {unit!r}, as the others are" if unit else "has a unit, and the others have none"
            raise self._unreadable_error(unreadable, odd_unit if other_unit[row] else "is not a number", insist)
        fitting = self._consistent_options(options, self.form.decimal, "decimal mark", "data.decimal")
        return Readings("number", fitting, unit, self._gap_words(self.gaps))

    @cached_property
    def _plain_numbers(self) -> Readings | None:
        """The fast path, for numbers that are stored as such or written bare and unambiguously. Otherwise None."""
        cells = self.column.cells
        stored = self.column.stored
        if types.is_integer(cells.type) or types.is_floating(cells.type):
            return Readings("number", {"": np.array(cells.cast(pa.float64(), safe=False), float)})
        if types.is_duration(cells.type) or types.is_time(cells.type):
            ticks = cells.cast(pa.int32() if cells.type.bit_width == 32 else pa.int64())
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            return Readings("number", {"": np.array(ticks, float) / per_second})
        if not self.is_text:
            return None
        gaps = pc.is_in(cells, pa.array([*missing.COMMON_GAPS, *self.form.missing]))
        gap_words = [word for word in cells.filter(gaps).unique().to_pylist() if word]
        if stored is not None:
            return Readings("number", {"": stored}, "", gap_words) if (mask(gaps) == np.isnan(stored)).all() else None
        cells = pc.if_else(gaps, None, cells)
        contains = {mark: pc.match_substring(cells, mark) for mark in ".,"}
        marked = {mark: found for mark, found in contains.items() if pc.any(found).as_py()}
        mark = next(iter(marked), "")
        if len(marked) > 1 or (mark and self.form.binding and self.form.decimal not in (None, mark)):
            return None
        try:
            for batch in (cells.slice(0, 100), cells):  # a long cast fails slowly
                values = (pc.replace_substring(batch, ",", ".") if mark == "," else batch).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        if mark and all(_may_be_thousands(cells.slice(0, end), marked[mark].slice(0, end)) for end in (100, None)):
            return None
        return Readings("number", {mark: np.array(values, float)}, "", gap_words)

    def _unit(self, units: np.ndarray, readable: np.ndarray) -> tuple[str, np.ndarray]:
        """Return the column's unit and a mask of the rows with another. A currency sign may be on some rows only."""
        unit_of_word, names = pd.factorize(units)
        counts = np.bincount(unit_of_word[self.codes][readable], minlength=len(names))
        is_currency = mask(pc.match_substring_regex(pa.array(names, pa.string()), f"^{CURRENCY}$")) & (counts > 0)
        main = np.where(is_currency, counts, 0).argmax() if is_currency.any() else counts.argmax()
        allowed = (names == names[main]) | ((names == "") & is_currency.any())
        return (str(names[main]) if readable.any() else ""), readable & ~allowed[unit_of_word[self.codes]]

    def _is_categorical(self, unreadable: np.ndarray, values: np.ndarray, other_unit: np.ndarray) -> bool:
        """Return whether a column of both numbers and other words holds categories, and not numbers with mistakes."""
        numbers = values[~unreadable & ~self.gaps]
        if identifiers.is_named_as_code(self.name) or not len(numbers):
            return True
        share = unreadable.sum() / (~self.gaps).sum()
        if share < 0.1 or (unreadable.sum() < 3 and share <= 0.5):  # Rare words are mistakes.
            return False
        words = self.words.take(np.unique(self.codes[unreadable]))
        distinct = len(np.unique(numbers))
        few_repeating_levels = len(words) <= MAX_LEVELS and len(numbers) >= 2 * distinct
        if distinct <= MAX_LEVELS and (share > 0.5 or few_repeating_levels):
            return True
        # Fractions, bounds such as <0.5 and amounts such as 7 lb all suggest measurements.
        like_amounts = mask(pc.match_substring_regex(words, r"^[<>~≤≥]|^[\d.,]+ [a-z]+$"))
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
        setting = f"data.missing={_list_setting(shown)} if it marks a gap"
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
        fails = {option: np.isnan(values) & ~self.gaps for option, values in options.items()}
        first = next(iter(options.values()))
        if all(np.array_equal(first, values, equal_nan=True) for values in options.values()):
            return {"": first}
        if fixed and self.form.binding:
            if not fails[fixed].any():
                return {fixed: options[fixed]}
            row = int(fails[fixed].argmax())
            raise UserError(
                f"{self.grid.place(row)}: {self.word(row)!r} in column {self.name!r} does not fit the {what} "
                f"{fixed!r}. Correct the cell, or change {setting}"
            )
        if fitting := {option: values for option, values in options.items() if not fails[option].any()}:
            return fitting
        commonest = min(fails, key=lambda option: fails[option].sum())
        row = int(fails[commonest].argmax())
        raise UserError(
            f"{self.grid.place(row)}: {self.word(row)!r} in column {self.name!r} has another {what} than "
            f"the rest of the column ({commonest!r}). Write them all in one way"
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
        if not insist and all(np.isnan(values).all() for values in dates.read_dates(self._sample()).values()):
            return None
        by_word = dates.read_dates(self.words)
        if insist:
            numbers, units = read_numerals(self.words)
            from_numbers = dates.from_numbers(np.where(units == "", np.fmin(numbers["."], numbers[","]), np.nan))
            by_word = {order: np.where(np.isnan(values), from_numbers, values) for order, values in by_word.items()}
        options = {order: np.where(self.gaps, np.nan, values[self.codes]) for order, values in by_word.items()}
        readable = ~np.isnan(list(options.values())).all(axis=0)
        if (unreadable := ~readable & ~self.gaps).any():
            few_words = (
                len(np.unique(self.codes[unreadable])) <= 3 and len(np.unique(self.codes[readable])) > MAX_LEVELS
            )
            # Seasons such as 2011-12 look like months, until 2013-14 turns up.
            like_season = mask(pc.match_substring_regex(self.words, r"^\d{4}[-/]\d\d$"))[self.codes]
            are_seasons = like_season[unreadable].sum() > 2
            mostly_text = not few_words and unreadable.sum() >= readable.sum()
            if not insist and (are_seasons or mostly_text):
                return None
            raise self._unreadable_error(unreadable, "is not a date", insist)
        fitting = self._consistent_options(options, self.form.date_order, "order of day and month", "data.date_order")
        first = self.word(int(readable.argmax())) if readable.size else ""
        year_first = self.form.date_order == "ymd" or re.match(r"\d\d-", first)
        if len(fitting) > 1 and not year_first:  # 31/01/24 could be 2031-01-24, but nobody means that
            fitting.pop("ymd", None)
        return Readings("date", fitting, "", self._gap_words(self.gaps))

    def zone_offsets(self) -> np.ndarray | None:
        """Return how far each date's time zone is ahead of UTC in microseconds, or None if there are no zones."""
        cells = self.column.cells
        if types.is_timestamp(cells.type) and cells.type.tz:
            zoned = dates.from_arrow(cells)
            ahead = zoned.dt.tz_localize(None) - zoned.dt.tz_convert(None)
            return np.nan_to_num(ahead.to_numpy() / np.timedelta64(1, "us"))
        if self.is_text and pc.any(pc.match_substring_regex(self.words, r"(?i):\d\d.*([-+]\d|z$|utc|gmt)")).as_py():
            return dates.zone_offsets(self.words)[self.codes]
        return None

    def short_years(self) -> np.ndarray:
        """Return a mask of the rows whose date gives the year with two digits."""
        return (
            dates.have_short_years(self.words)[self.codes] & ~self.gaps
            if self.is_text
            else np.zeros(len(self.column.cells), bool)
        )

    def partial_dates(self) -> list[str]:
        """Return the different dates that lack a day, such as 1901-00-00."""
        if not self.is_text:
            return []
        found = self.words.filter(pc.match_substring_regex(self.words, dates.PARTIAL_DATE)).to_pylist()
        return [word for word in found if not word.startswith("0000")]

    def under(self, option: str, first_year: int = POSIX_FIRST_YEAR) -> np.ndarray:
        """Return the values under one decimal mark or date order, with NaN for the cells that do not fit it."""
        by_word = read_numerals(self.words)[0] if option in ".," else dates.read_dates(self.words, first_year)
        return by_word[option][self.codes]


def _may_be_thousands(cells: pa.ChunkedArray, marked: pa.ChunkedArray) -> bool:
    """Return whether all the `marked` cells are like 1.234 or 1,234, where the mark may separate thousands."""
    return bool(mask(pc.match_substring_regex(cells.filter(marked), r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")).all())


def _label(word: str) -> str:
    """Return a label that is the same whichever program saved the word: TRUE gives true, and 7.0 gives 7."""
    return word.lower() if word.lower() in ("true", "false") else label(re.sub(r"^(-?\d+)[.,]0$", r"\1", word))


def _list_setting(word: str) -> str:
    """Return a list of one word, as it is typed in a shell."""
    return f"[{word}]" if re.fullmatch(r"[\w./-]+", word) else f"\"['{word}']\""
