"""Following a series through a jump unlike any in training, of which the model can know nothing.

The model is shown the series without the jump, and its answer is then scaled or lowered to the new level.
"""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable

MIN_RISE = 5.0
MARGIN = 2.0
"""A jump is at least so many times the largest rise of training."""
MIN_BEFORE, MAX_BEFORE = 7, 28


@storable
@dataclass(frozen=True)
class Jumps:
    season: int
    """A label that has jumped is taken to the earlier ones at its point of this season."""
    rise: float = MIN_RISE
    """A label jumps up if it is so many times each of the latest before it."""
    falls: bool = False
    """Whether it can jump down: through a guessed bound of 0, from labels that lay clear of it."""
    min_before: int = MIN_BEFORE
    max_before: int = MAX_BEFORE
    """So many labels are the latest."""

    @classmethod
    def fit(cls, past: list[np.ndarray], season: int, falls: bool) -> "Jumps":
        """`past` holds each series' training labels, none of which is negative."""
        labels = [y[y > 0] for y in past]
        largest = max((np.max(y[1:] / y[:-1]) for y in labels if len(y) > 1), default=1)
        return cls(season, max(MIN_RISE, MARGIN * float(largest)), falls)

    def undo(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each tick of one series, a scale and a lift, such that y / scale + lift has no jump.

        They read no later label. They change whenever the result would leave the range that the labels had before the
        jump, widened by half. They end when the labels are back in it.
        """
        scales = np.ones(len(y))
        lifts = np.zeros(len(y))
        places = np.flatnonzero(np.isfinite(y))
        labels = y[places]
        end = 0
        for start in self._candidates(labels):
            earlier = places[max(start - self.max_before, 0) : start]
            before = y[earlier] / scales[earlier] + lifts[earlier]
            if start < end or not self._is_jump(labels[start], before):
                continue
            low = before.min() - np.ptp(before) / 2
            high = before.max() + np.ptp(before) / 2
            scale = 1.0
            lift = 0.0
            end = start
            for place in places[start:]:
                label = y[place]
                if max(low, 0) <= label <= high or label * labels[start] <= 0:
                    break
                if not low <= label / scale + lift <= high:
                    alike = before[(place - earlier) % self.season == 0]
                    scale, lift = _onto(float(np.mean(alike if len(alike) else before)), label)
                scales[place] = scale
                lifts[place] = lift
                end += 1
        return scales, lifts

    def _candidates(self, labels: np.ndarray) -> np.ndarray:
        """The places of the labels that jump from the one just before them."""
        rises = labels[1:] > self.rise * labels[:-1]
        falls = self.falls & (labels[1:] < 0)
        places = np.flatnonzero((labels[:-1] > 0) & (rises | falls)) + 1
        return places[places >= self.min_before]

    def _is_jump(self, label: float, before: np.ndarray) -> bool:
        if label > 0:
            return bool(before.min() > 0 and label > self.rise * before.max())
        return bool(before.min() > np.ptp(before))


def _onto(level: float, label: float) -> tuple[float, float]:
    """The scale and the lift that take a label to the level. A lift keeps whole labels whole."""
    if label > 0:
        return label / level, 0.0
    return 1.0, (level if label % 1 else round(level)) - label
