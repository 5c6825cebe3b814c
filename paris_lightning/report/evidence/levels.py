"""An input column in its own units or categories: the bands that its rows fall in, and how they are written."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.diagnostics.auditing.reasons import exact, rounded
from paris_lightning.report.evidence.balance import equal_groups
from paris_lightning.tables.encoders import Category
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.parsing.dtypes import as_labels

MAX_LEVELS = 12
MISSING = "(empty)"
OTHERS = "(others)"


@dataclass(frozen=True)
class InputColumn:
    values: np.ndarray
    """For each row, a number, a date in days since 1970, or a position in `categories`. A missing number is NaN."""
    categories: list[str] | None = None
    is_date: bool = False

    @classmethod
    def read(cls, encoder: Encoder, name: str, frame: pd.DataFrame) -> "InputColumn":
        part = encoder.parts[name]
        cells = frame[name]
        if name in encoder.numeric_parts:
            return cls(encoder.numbers(frame)[name][0])
        if pd.api.types.is_datetime64_any_dtype(cells):
            days = (cells - pd.Timestamp(0, tz=cells.dt.tz)) / pd.Timedelta(days=1)
            return cls(days.to_numpy(float, na_value=np.nan), is_date=True)
        if isinstance(part, Category):  # its codes merge the spellings of one category
            labels = [*part.one_hot, *part.pooled, "(unseen)"]
            codes = encoder.codes(name, frame) % len(labels)
        elif pd.api.types.is_numeric_dtype(cells) and cells.nunique() > MAX_LEVELS:
            return cls(cells.to_numpy(float, na_value=np.nan))
        else:
            codes, found = as_labels(cells)
            labels = found.tolist()
        return cls(codes, [label or MISSING for label in labels])

    def label(self, value: float) -> str:
        if self.categories is not None:
            return self.categories[int(value)]
        if np.isnan(value):
            return MISSING
        if self.is_date:
            return str(np.datetime64(int(np.floor(value)), "D"))
        span = np.nanmax(self.values) - np.nanmin(self.values)
        if not 0 < span < abs(value) / 5:
            return rounded(value)
        return exact(round(value, 2 - int(np.floor(np.log10(span)))))  # three digits of the span, as for postcodes

    def commonest(self, volume: np.ndarray) -> np.ndarray:
        """The positions in `categories` of the `MAX_LEVELS` with most volume, the largest first."""
        totals = np.bincount(self.values, volume)
        return np.argsort(-totals, kind="stable")[: min(MAX_LEVELS, np.count_nonzero(totals))]

    def bands(self, volume: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each row's band, and the bands' labels: categories, single values, or ranges of about equal volume."""
        if self.categories is not None:
            shown = np.sort(self.commonest(volume))
            bands = np.where(np.isin(self.values, shown), np.searchsorted(shown, self.values), len(shown))
            return bands, [*map(self.label, shown), OTHERS][: bands.max() + 1]
        known = ~np.isnan(self.values)
        distinct, groups = np.unique(self.values[known], return_inverse=True)
        if len(distinct) > MAX_LEVELS:
            groups = equal_groups(self.values[known], volume[known])
        ranges = pd.Series(self.values[known]).groupby(groups).agg(["min", "max"]).to_numpy()
        labels = [" to ".join(dict.fromkeys(map(self.label, ends))) for ends in ranges]
        bands = np.full(len(known), len(labels))
        bands[known] = groups
        return bands, [*labels, MISSING][: bands.max() + 1]
