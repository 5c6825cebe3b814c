"""Labels of a series that are not to be believed: missing-value codes, and lone labels far past all before them.

A lone label is a typo only once the next one is back among the others. Until then it may be the start of a flood.
"""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.scaling import Scale, is_nines
from paris_lightning.basics.storable import storable
from paris_lightning.tables.series.panel import Series
from paris_lightning.tables.table import Table

MIN_FACTOR = 5.0
MIN_RECORD = 10
MAX_RETURN = 2.0
"""The defaults of the fields of `Screen`, which explain them."""
REAL_FACTOR = 20.0
"""In training, a lone label that passes its series' record by less than this factor is real."""
MIN_RECURRENCES, MIN_RECURRING_SHARE = 4, 0.001
"""So is a larger one, if so many labels and this share of them are as surprising."""
MARGIN = 2.0
"""A typo is at least so many times as surprising as any real label of training."""


@storable
@dataclass(frozen=True)
class Screen:
    factor: float = MIN_FACTOR
    """A label is suspect if it is so many times the largest before it or, in a steady series, that far below."""
    min_record: int = MIN_RECORD
    """A series' first labels have no record, and so many of them are compared with each other."""
    max_return: float = MAX_RETURN
    """The next label is back among the others if it is within this factor of them."""
    steady_factor: float = MIN_FACTOR
    """A series is steady while its labels are positive, and within this factor of each other."""

    @classmethod
    def fit(cls, past: list[np.ndarray]) -> "Screen":
        """Allow for the lone peaks that these series really have, such as storms or bulk orders."""
        screen = cls()
        by_series = [screen._lone_surprises(y) for y in past]
        surprises = np.concatenate(by_series)
        is_real = np.concatenate([_is_reached(y, lone > 0) for y, lone in zip(past, by_series, strict=True)])
        recurrences = max(MIN_RECURRENCES, int(MIN_RECURRING_SHARE * len(surprises)))
        is_real |= (surprises < REAL_FACTOR) | (surprises <= np.sort(surprises)[-recurrences])
        return replace(screen, factor=max(MIN_FACTOR, MARGIN * surprises[is_real].max(initial=0)))

    def typos(self, y: np.ndarray) -> np.ndarray:
        """A mask of one series' typos. Past its first labels, it reads no label later than the next."""
        return self._lone_surprises(y) > 0

    def codes(self, y: np.ndarray) -> np.ndarray:
        """A mask of one series' missing-value codes, such as -999, by the rule for a table's column."""
        is_code = is_nines(y)
        others = y[np.isfinite(y) & ~is_code]
        if not is_code.any() or not len(others):
            return np.zeros(len(y), bool)
        if len(others) < self.min_record:
            return is_code & (y < 0) & (others.min() >= 0)
        return is_code & Scale.fit(y).stand_ins(y)

    def latest_surprise(self, y: np.ndarray) -> np.ndarray:
        """For a series with no typos, a mask that marks its latest label if that is suspect."""
        mask = np.zeros(len(y), bool)
        places = np.flatnonzero(np.isfinite(y))
        if len(places) > self.min_record:
            mask[places[-1]] = self._surprises(y[places])[-1] > self.factor
        return mask

    def _lone_surprises(self, y: np.ndarray) -> np.ndarray:
        """The surprise of each typo, and 0 elsewhere. A typo sets no record, so they are found one at a time."""
        lone = np.zeros(len(y))
        places = np.flatnonzero(np.isfinite(y))
        checked = 0
        while len(places) > self.min_record:
            surprises = self._surprises(y[places])
            suspects = np.flatnonzero(surprises[checked:-1] > self.factor)
            if not len(suspects):
                break
            checked += suspects[0]
            others = np.delete(places, checked)
            if len(others) >= self.min_record and self._surprises(y[others])[checked] <= self.max_return:
                lone[places[checked]] = surprises[checked]
                places = others
            else:
                checked += 1
        return lone

    def _surprises(self, labels: np.ndarray) -> np.ndarray:
        """By what factor each label passes the record of those before it."""
        largest = self._records(np.abs(labels))
        lowest = -self._records(-labels)
        are_whole = np.logical_and.accumulate(labels % 1 == 0)
        record = largest + are_whole  # after a few ones, a count of six is no surprise
        above = np.abs(labels) / np.where(largest > 0, record, np.inf)
        is_steady = self.steady_factor * lowest > largest
        below = lowest / np.where(labels > 0, labels, np.inf)  # a zero may be a day on which the shop was closed
        below[labels < 0] = self.steady_factor**2
        return np.maximum(above, below * is_steady)

    def _records(self, values: np.ndarray) -> np.ndarray:
        """The largest value before each. For each of the first few, it is the largest of the others among them."""
        records = np.maximum.accumulate(np.r_[-np.inf, values[:-1]])
        first = values[: self.min_record]
        second_largest, largest = np.sort(first)[-2:]
        records[: len(first)] = np.where(first == largest, second_largest, largest)
        return records


def _is_reached(y: np.ndarray, is_lone: np.ndarray) -> np.ndarray:
    """Whether the labels that are not lone come near each one. A storm early in the record is matched by later ones."""
    others = y[np.isfinite(y) & ~is_lone]
    if not len(others):
        return np.zeros(len(y), bool)
    return (y >= others.min()) & (y <= MAX_RETURN * np.abs(others).max())


def masked(table: Table, panel: list[Series], masks: list[np.ndarray]) -> Table:
    """The table with no label at the ticks that each series' mask marks. A mask may end early."""
    y = table.y.copy()
    for series, mask in zip(panel, masks, strict=True):
        y[series.rows[np.flatnonzero(mask)]] = np.nan
    return replace(table, y=y)


def label_notes(code: str, table: Table, panel: list[Series], masks: list[np.ndarray], target: str) -> list[str]:
    """A warning that names the labels which the `masks` mark, the latest first, and says how they were read."""
    found = [(series, place) for series, mask in zip(panel, masks, strict=True) for place in np.flatnonzero(mask)]
    if not found:
        return []
    found.sort(key=lambda pair: -(pair[0].first_tick + pair[1]))
    named = [f"{table.y[series.rows[place]]:.10g} at {series.describe(place)}" for series, place in found[:5]]
    labels = f"{counted(len(found), 'label')} of {target}"
    keeping = f"A fit with data.numeric=[{target}] keeps every label."
    treatment, advice = {
        "marker": (f"Taken for a missing-value code: {labels}", keeping),
        "typos": (f"Taken for a typo, and read as missing: {labels} far from all before and from the next", keeping),
        "latest_surprise": (
            f"The latest {target} is far from all before it",
            "The forecast follows it, as it would a flood. If it is a typo, correct it.",
        ),
    }[code]
    more = "; and more" if len(found) > len(named) else ""
    return [Note(code, f"{treatment} ({'; '.join(named)}{more}). {advice}", "warning", labels=len(found))]
