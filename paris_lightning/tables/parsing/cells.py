"""The ways in which one column's cells can be read: as numbers, as dates or as categories."""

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
from paris_lightning.tables.parsing.dtypes import label
from paris_lightning.tables.parsing.numerals import CURRENCY, read_numerals

SAMPLE = 500
FEW = 12
"""So few different numbers among frequent words are categories, as in 2, 3, 4, "5 or more"."""


@dataclass(frozen=True)
class Readings:
    kind: str
    options: dict[str, np.ndarray]
    """The values under each decimal mark, or order of dates, that fits every cell. "" where none is involved."""
    unit: str = ""
    gap_words: list[str] = field(default_factory=list)


class Cells:
    """One column's cells. Anything slow is done once for each distinct word."""

    def __init__(self, column: Column, grid: Grid, form: Format) -> None:
        self.column, self.name, self.grid, self.form = column, column.name, grid, form
        self.is_text = types.is_string(column.cells.type)
        self.own_gaps = {word.strip().lower() for word in form.missing}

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
        return self._encoded.dictionary.cast(pa.string())

    @cached_property
    def codes(self) -> np.ndarray:
        """Each row's position in `words`."""
        return np.array(self._encoded.indices)

    def _among(self, words: frozenset[str]) -> np.ndarray:
        """For each word."""
        return mask(pc.is_in(pc.utf8_lower(self.words), pa.array(sorted(words | self.own_gaps))))

    @cached_property
    def gaps(self) -> np.ndarray:
        return self._among(missing.GAPS_AMONG_VALUES | missing.INFINITE)[self.codes]

    def _gap_words(self, gaps: np.ndarray) -> list[str]:
        return [word for word in self.words.take(np.unique(self.codes[gaps])).to_pylist() if word]

    def word(self, row: int) -> str:
        return str(self.words[self.codes[row]].as_py())

    def _sample(self) -> pa.Array:
        codes = self.codes[~self.gaps]
        return self.words.take(np.unique(codes[:: len(codes) // SAMPLE + 1]))

    def categories(self, *, literal: bool = False) -> tuple[pd.Categorical, list[str]]:
        """The labels, and the words that were taken for gaps. If `literal`, NA and None are labels like any other."""
        gaps = self._among(frozenset({""}) if literal else missing.GAPS)
        labels = [None if gap else _label(word) for word, gap in zip(self.words.to_pylist(), gaps, strict=True)]
        return pd.Categorical(np.array(labels, object))[self.codes], self._gap_words(gaps[self.codes])

    def are_padded_codes(self) -> bool:
        """Whether the cells are runs of digits that nearly all differ, some with a leading zero: 0534295300."""
        if (
            not self.is_text
            or not pc.any(pc.match_substring_regex(self.column.cells.slice(0, 5000), r"^0\d{4,}$")).as_py()
        ):
            return False
        digits = mask(pc.match_substring_regex(self.words, r"^\d{5,}$"))[self.codes]
        return bool((digits | self.gaps).all()) and identifiers.is_identifier(np.bincount(self.codes[digits]))

    def has_numbers(self) -> bool:
        """Whether any of a sample of the cells is a number, or all cells are gaps."""
        if self._plain_numbers is not None or self.gaps.all():
            return True
        return not all(np.isnan(values).all() for values in read_numerals(self._sample())[0].values())

    def numbers(self, *, insist: bool) -> Readings | None:
        """None for a column of something else, unless we `insist`. Stray words among numbers are an error."""
        if self._plain_numbers is not None:
            return self._plain_numbers
        if not insist and not (self.is_text and self.has_numbers()):
            return None
        by_word, units = read_numerals(self.words)
        if insist and self._among(frozenset({"true", "false"}))[self.codes].any():
            for number, word in enumerate(("false", "true")):
                for each in by_word.values():
                    each[mask(pc.equal(pc.utf8_lower(self.words), word))] = number
        stored = np.full(len(self.codes), np.nan) if self.column.stored is None else self.column.stored
        options = {
            mark: np.where(self.gaps, np.nan, np.where(np.isnan(stored), each[self.codes], stored))
            for mark, each in by_word.items()
        }
        readable = ~np.isnan(options["."]) | ~np.isnan(options[","])
        unit, other_unit = self._unit(units, readable)
        strays = ~self.gaps & (~readable | other_unit)
        if strays.any():
            if not insist and self._is_text(strays, np.fmax(options["."], options[","]), other_unit):
                return None
            row = int(strays.argmax())
            odd_unit = f"is not in {unit!r}, as the others are" if unit else "has a unit, and the others have none"
            raise self._stray(strays, odd_unit if other_unit[row] else "is not a number", insist)
        fitting = self._fitting(options, self.form.decimal, "decimal mark", "data.decimal")
        return Readings("number", fitting, unit, self._gap_words(self.gaps))

    @cached_property
    def _plain_numbers(self) -> Readings | None:
        """The fast way, for numbers that are stored as such, or written bare and open to one reading only."""
        cells, stored = self.column.cells, self.column.stored
        if types.is_integer(cells.type) or types.is_floating(cells.type):
            return Readings("number", {"": np.array(cells.cast(pa.float64(), safe=False), float)})
        if types.is_duration(cells.type) or types.is_time(cells.type):
            ticks = cells.cast(pa.int32() if cells.type.bit_width == 32 else pa.int64())
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            return Readings("number", {"": np.array(ticks, float) / per_second})
        if not self.is_text:
            return None
        gaps = pc.is_in(cells, pa.array([*missing.AS_PROGRAMS_WRITE, *self.form.missing]))
        gap_words = [word for word in cells.filter(gaps).unique().to_pylist() if word]
        if stored is not None:
            return Readings("number", {"": stored}, "", gap_words) if (mask(gaps) == np.isnan(stored)).all() else None
        cells = pc.if_else(gaps, None, cells)
        marked = {mark: found for mark in ".," if pc.any(found := pc.match_substring(cells, mark)).as_py()}
        mark = next(iter(marked), "")
        if len(marked) > 1 or (mark and self.form.binding and self.form.decimal not in (None, mark)):
            return None
        try:
            for some in (cells.slice(0, 100), cells):  # a long cast fails slowly
                values = (pc.replace_substring(some, ",", ".") if mark == "," else some).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        if mark and all(_may_be_thousands(cells.slice(0, end), marked[mark].slice(0, end)) for end in (100, None)):
            return None
        return Readings("number", {mark: np.array(values, float)}, "", gap_words)

    def _unit(self, units: np.ndarray, readable: np.ndarray) -> tuple[str, np.ndarray]:
        """The column's unit, and the rows that have another. A currency sign may be on some rows only."""
        places, names = pd.factorize(units)
        counts = np.bincount(places[self.codes][readable], minlength=len(names))
        money = mask(pc.match_substring_regex(pa.array(names, pa.string()), f"^{CURRENCY}$")) & (counts > 0)
        main = np.where(money, counts, 0).argmax() if money.any() else counts.argmax()
        allowed = (names == names[main]) | ((names == "") & money.any())
        return (str(names[main]) if readable.any() else ""), readable & ~allowed[places[self.codes]]

    def _is_text(self, strays: np.ndarray, values: np.ndarray, other_unit: np.ndarray) -> bool:
        """Whether a column with both values and other words is text, rather than values with mistakes."""
        good = values[~strays & ~self.gaps]
        share, words = strays.sum() / (~self.gaps).sum(), self.words.take(np.unique(self.codes[strays]))
        if identifiers.is_named_as_code(self.name) or not len(good):
            return True
        if share < 0.1 or (strays.sum() < 3 and share <= 0.5):
            return False
        distinct = len(np.unique(good))
        if distinct <= FEW and (share > 0.5 or (len(words) <= FEW and len(good) >= 2 * distinct)):
            return True
        measured = (good % 1).any() or mask(pc.match_substring_regex(words, r"^[<>~≤≥]|^[\d.,]+ [a-z]+$")).mean() > 0.5
        if other_unit.sum() > strays.sum() / 2:
            return not measured and distinct <= FEW
        return len(words) > FEW and (share > 0.5 or not measured)

    def _stray(self, strays: np.ndarray, fault: str, insist: bool) -> UserError:
        row = int(strays.argmax())
        word, count = self.word(row), int(strays.sum())
        more = f" ({count:,} such cells in all)" if count > 1 else ""
        shown = word if len(word) < 60 else word[:57] + "..."
        setting = f"data.missing={_as_list(shown)} if it marks a gap"
        if not insist:
            setting += f", data.categorical={_as_list(self.name)} or data.ignore={_as_list(self.name)}"
        mend = self.form.mend("Correct or empty the cell", setting)
        return UserError(f"{self.grid.place(row)}: {shown!r} in column {self.name!r} {fault}{more}. {mend}")

    def _fitting(self, options: dict[str, np.ndarray], fixed: str | None, what: str, key: str) -> dict[str, np.ndarray]:
        """The options that read every cell."""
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
                f"{fixed!r}. Correct the cell, or change {key}"
            )
        if fitting := {option: values for option, values in options.items() if not fails[option].any()}:
            return fitting
        usual = min(fails, key=lambda option: fails[option].sum())
        row = int(fails[usual].argmax())
        raise UserError(
            f"{self.grid.place(row)}: {self.word(row)!r} in column {self.name!r} has another {what} than "
            f"the rest of the column ({usual!r}). Write them all in one way"
        )

    def dates(self, *, insist: bool) -> Readings | None:
        """As `numbers`. If we `insist`, numbers that can stand for dates are read as such."""
        cells = self.column.cells
        if types.is_timestamp(cells.type) or types.is_date(cells.type):
            ticks = cells.cast(pa.timestamp("us", getattr(cells.type, "tz", None)), safe=False).cast(pa.int64())
            return Readings("date", {"": np.array(ticks, float)})
        if not insist and all(np.isnan(values).all() for values in dates.read_dates(self._sample()).values()):
            return None
        by_word = dates.read_dates(self.words)
        if insist:
            numbers, units = read_numerals(self.words)
            counted = dates.from_numbers(np.where(units == "", np.fmin(numbers["."], numbers[","]), np.nan))
            by_word = {order: np.where(np.isnan(values), counted, values) for order, values in by_word.items()}
        options = {order: np.where(self.gaps, np.nan, values[self.codes]) for order, values in by_word.items()}
        readable = ~np.isnan(list(options.values())).all(axis=0)
        if (strays := ~readable & ~self.gaps).any():
            few_words = len(np.unique(self.codes[strays])) <= 3 and len(np.unique(self.codes[readable])) > FEW
            seasons = mask(pc.match_substring_regex(self.words, r"^\d{4}[-/]\d\d$"))[self.codes][strays].sum() > 2
            if not insist and (seasons or (not few_words and strays.sum() >= readable.sum())):  # 2013-14 is no month
                return None
            raise self._stray(strays, "is not a date", insist)
        fitting = self._fitting(options, self.form.date_order, "order of day and month", "data.date_order")
        first = self.word(int(readable.argmax())) if readable.size else ""
        year_first = self.form.date_order == "ymd" or re.match(r"\d\d-", first)
        if len(fitting) > 1 and not year_first:  # 31/01/24 could be 2031-01-24, but nobody means that
            fitting.pop("ymd", None)
        return Readings("date", fitting, "", self._gap_words(self.gaps))

    def zone_offsets(self) -> np.ndarray:
        """Of a column of dates: how far each cell's own clock is ahead of UTC, in microseconds."""
        if types.is_timestamp((cells := self.column.cells).type) and cells.type.tz:
            cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
            local, utc = (np.array(own.cast(pa.int64()), float) for own in (pc.local_timestamp(cells), cells))
            return np.nan_to_num(local - utc)
        if self.is_text and pc.any(pc.match_substring_regex(self.words, r":\d\d.*[-+]\d")).as_py():
            return dates.zone_offsets(self.words)[self.codes]
        return np.zeros(1)

    def under(self, option: str) -> np.ndarray:
        """The values under one decimal mark or order of dates, with NaN for the cells that do not fit it."""
        return (read_numerals(self.words)[0] if option in ".," else dates.read_dates(self.words))[option][self.codes]


def _may_be_thousands(cells: pa.ChunkedArray, marked: pa.ChunkedArray) -> bool:
    """Whether all of the `marked` cells are like 1.234 or 1,234."""
    return bool(mask(pc.match_substring_regex(cells.filter(marked), r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")).all())


def _label(word: str) -> str:
    """The same whichever program saved it: TRUE as true, and 7.0 as 7."""
    return word.lower() if word.lower() in ("true", "false") else label(re.sub(r"^(-?\d+)[.,]0$", r"\1", word))


def _as_list(word: str) -> str:
    """As it is typed in a shell."""
    return f"[{word}]" if re.fullmatch(r"[\w./-]+", word) else f"\"['{word}']\""
