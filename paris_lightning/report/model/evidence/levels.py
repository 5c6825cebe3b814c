"""An input column in its own units or categories: the bands that its rows fall in, and how they are written."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import exact, rounded
from paris_lightning.report.model.evidence.balance import equal_groups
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
        """Write one of `values` as a reader knows it."""
        if self.categories is not None:
            return self.categories[int(value)]
        if np.isnan(value):
            return MISSING
        if self.is_date:
            return str(np.datetime64(int(np.floor(value)), "D"))
        span = np.nanmax(self.values) - np.nanmin(self.values)
        if 0 < span < abs(value) / 5:  # large and close values, such as postcodes, keep three digits of their span
            decimals = 2 - int(np.floor(np.log10(span)))
            return exact(round(value, decimals))
        return rounded(value)

    def commonest(self, volume: np.ndarray) -> np.ndarray:
        """The positions in `categories` of the `MAX_LEVELS` with most volume, the largest first."""
        totals = np.bincount(self.values, volume)
        count = min(MAX_LEVELS, np.count_nonzero(totals))
        return np.argsort(-totals, kind="stable")[:count]

    def bands(self, volume: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each row's band, and the bands' labels: categories, single values, or ranges of about equal volume."""
        bands, labels = self._number_bands(volume) if self.categories is None else self._category_bands(volume)
        return bands, labels[: bands.max() + 1]  # the last band may have no row

    def _category_bands(self, volume: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """A band for each of the commonest categories, and a last one for the others."""
        shown = np.sort(self.commonest(volume))
        is_shown = np.isin(self.values, shown)
        bands = np.where(is_shown, np.searchsorted(shown, self.values), len(shown))
        return bands, [*map(self.label, shown), OTHERS]

    def _number_bands(self, volume: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """A band for each value or range of values, and a last one for the missing values."""
        known = ~np.isnan(self.values)
        distinct, groups = np.unique(self.values[known], return_inverse=True)
        if len(distinct) > MAX_LEVELS:
            groups = equal_groups(self.values[known], volume[known])
        ranges = pd.Series(self.values[known]).groupby(groups).agg(["min", "max"]).to_numpy()
        labels = [self._range_label(low, high) for low, high in ranges]
        bands = np.full(len(known), len(labels))
        bands[known] = groups
        return bands, [*labels, MISSING]

    def _range_label(self, low: float, high: float) -> str:
        first = self.label(low)
        last = self.label(high)
        return first if first == last else f"{first} to {last}"
