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
from paris_lightning.tables.encoders.number import scaled_with_gaps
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
        return bool(self.scale.deviation) + self.marked + 2 * len(self.cycles) + ("week" in self.cycles)

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        days = as_days(column.name, column.values)
        yield from scaled_with_gaps(column.name, days, self.scale, self.marked, notes)
        for cycle in self.cycles:
            angle = 2 * np.pi * (days / PERIODS[cycle] % 1)
            yield from (np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle)))
        if "week" in self.cycles:
            yield (days + 3) % 7 >= 5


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
        return Number(scale, saved["marked"], span or UNLIMITED, _plausible(span, scale) if span else UNLIMITED)
    if saved.get("last") is None:
        return EarlyDate(scale, saved["marked"], saved["cycles"])
    holidays = saved.get("holidays") and Holidays(**fields_of(saved["holidays"]), offsets=(-2, -1, 1, 2))
    return Date(scale, saved["marked"], saved["cycles"], saved["last"], holidays)


def _plausible(span: list[float], scale: Scale) -> list[float]:
    low, high = span
    return [max(low - (high - low), low / 10 if low > scale.median / 50 > 0 else -np.inf), high + (high - low)]
