"""The table recipes of formats 1 to 3."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.scaling import Scale
from paris_lightning.basics.storable import storable
from paris_lightning.runs.upgrades.formats import fields_of
from paris_lightning.tables.calendar import PERIODS, Holidays
from paris_lightning.tables.encoders import Category, Column, ColumnEncoder, Date, Number
from paris_lightning.tables.encoders.number import scale_and_mark_missing
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.parsing.dtypes import as_days
from paris_lightning.tables.recipe import TableRecipe

UNLIMITED = [-1e308, 1e308]


@storable
@dataclass(frozen=True)
class EarlyDate(ColumnEncoder):
    """A date in formats 1 and 2: its trend, one wave for each cycle, and an indicator of the weekend."""

    kind: ClassVar[str] = "date"
    scale: Scale
    marked: bool
    cycles: list[str]

    @property
    def width(self) -> int:
        has_trend = bool(self.scale.deviation)
        has_weekend = "week" in self.cycles
        return has_trend + self.marked + 2 * len(self.cycles) + has_weekend

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        days = as_days(column.name, column.values)
        yield from scale_and_mark_missing(column.name, days, self.scale, self.marked, notes)
        for cycle in self.cycles:
            angle = 2 * np.pi * (days / PERIODS[cycle] % 1)
            yield np.nan_to_num(np.sin(angle))
            yield np.nan_to_num(np.cos(angle))
        if "week" in self.cycles:
            weekday = (days + 3) % 7  # Monday is 0, and day 0 was a Thursday
            yield weekday >= 5


def recipe(saved: dict[str, Any], folder: Path) -> TableRecipe:
    parts = {column["name"]: column_encoder(column["kind"], column) for column in saved["encoder"]["columns"]}
    types = {name: Known(**known) for name, known in saved["known"].items()}
    return TableRecipe(saved["target"], Encoder(parts, saved["encoder"].get("time")), types, Format(**saved["format"]))


def column_encoder(kind: str, stored: Any) -> ColumnEncoder:
    saved = fields_of(stored)
    if kind == "category":
        return Category(saved["own"], saved["pooled"], saved["shares"], saved.get("means"))
    scale = Scale(**fields_of(saved["scale"]), knee=4.0, farthest=20_000.0, cap=8.0)
    if kind == "number":
        span = saved.get("span")
        if not span:
            return Number(scale, saved["marked"], UNLIMITED, UNLIMITED)
        return Number(scale, saved["marked"], span, _plausible(span, scale))
    if saved.get("last") is None:
        return EarlyDate(scale, saved["marked"], saved["cycles"])
    holidays = saved.get("holidays")
    if holidays:
        holidays = Holidays(**fields_of(holidays), offsets=(-2, -1, 1, 2))
    return Date(scale, saved["marked"], saved["cycles"], saved["last"], holidays)


def _plausible(span: list[float], scale: Scale) -> list[float]:
    """The span with its own width added on each side. For clearly positive values, it stops at a tenth of the least."""
    low, high = span
    width = high - low
    is_clearly_positive = low > scale.median / 50 > 0
    floor = low / 10 if is_clearly_positive else -np.inf
    return [max(low - width, floor), high + width]
