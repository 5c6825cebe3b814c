"""The distribution of a sum or an extreme of rows, as the order statistics of its draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.distribution import Distribution, beyond
from paris_lightning.errors import UserError

KEPT_SCORES = np.linspace(-5, 5, 501)
"""Of each group's draws, those at these normal scores are kept."""
MIN_DRAWS_BEYOND = 10
"""A quantile needs so many draws beyond it."""


@dataclass(frozen=True)
class Members:
    """The rows of which each group's maximum (`side` 1) or minimum (-1) is taken."""

    distribution: Distribution
    groups: np.ndarray
    side: int

    def take(self, rows: Any, count: int) -> "Members":
        """The members of the groups that `rows` picks out of all `count`, with those groups numbered anew."""
        chosen = np.arange(count)[rows]
        by_group = np.split(np.argsort(self.groups, kind="stable"), np.cumsum(np.bincount(self.groups))[:-1])
        members = np.concatenate([np.zeros(0, int), *(by_group[group] for group in chosen)])
        sizes = [len(by_group[group]) for group in chosen]
        return Members(self.distribution._take(members), np.repeat(np.arange(len(chosen)), sizes), self.side)

    def limits(self, thresholds: np.ndarray, strict: bool) -> tuple[np.ndarray, np.ndarray]:
        """Whatever the dependence, the chance that any row passes lies between the largest row's and their sum."""
        by_row = thresholds[self.groups]
        if strict:
            chances = self.distribution._chances(by_row, self.side)
        else:  # reaching the threshold counts as passing it
            chances = 1 - self.distribution._chances(by_row, -self.side)
        largest = np.zeros(len(thresholds))
        np.maximum.at(largest, self.groups, chances)
        return largest, np.bincount(self.groups, chances, len(thresholds)).clip(max=1)


class Simulated(Distribution):
    """Each of its rows is a group. `values` holds the order statistics that were kept of that group's `draws`."""

    def __init__(self, values: np.ndarray, means: np.ndarray, draws: int, members: Members | None = None) -> None:
        self._values = values
        self._means = means
        self._draws = draws
        self._members = members
        self._levels = (_ranks(draws) + 0.5) / draws

    @staticmethod
    def summary(draws: np.ndarray) -> np.ndarray:
        """From the draws (groups, draws), the kept ones in rising order, and then their mean."""
        return np.c_[np.sort(draws, axis=1)[:, _ranks(draws.shape[1])], draws.mean(axis=1)]

    @classmethod
    def of(
        cls,
        summaries: list[np.ndarray],
        draws: int,
        rows: Distribution,
        groups: np.ndarray,
        how: str,
        layer: tuple[float, float] | None,
    ) -> "Simulated":
        """A sum's mean is not simulated: it is the sum of the rows' means."""
        values, means = np.split(np.vstack(summaries), [-1], axis=1)
        if how != "sum":
            return cls(values, means[:, 0], draws, Members(rows, groups, 1 if how == "max" else -1))
        return cls(values, np.bincount(groups, rows.mean() if layer is None else rows.layer(*layer)), draws)

    def __len__(self) -> int:
        return len(self._values)

    def quantile(self, levels: Any) -> np.ndarray:
        values = super().quantile(levels)
        rarest = float(np.min(np.minimum(levels, np.subtract(1, levels)), initial=1))
        if self._draws < draws_needed(rarest):
            raise UserError(
                f"a level of 1 in {1 / rarest:,.0f} is too far out for {self._draws:,} draws. "
                f"Ask for draws={draws_needed(rarest)} or more"
            )
        return values

    def _take(self, rows: Any) -> "Simulated":
        members = self._members and self._members.take(rows, len(self))
        return Simulated(self._values[rows], self._means[rows], self._draws, members)

    def _mean(self) -> np.ndarray:
        return self._means

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        places = np.interp(beyond(-scores), self._levels, np.arange(len(self._levels))).round().astype(int)
        return np.take_along_axis(self._values, places, 1)

    def _tail_chances(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        chances = (side * (self._values - thresholds[:, None]) > 0) @ self._masses()
        if self._members is None:
            return chances
        if side == self._members.side:
            return chances.clip(*self._members.limits(thresholds, strict=True))
        return 1 - (1 - chances).clip(*self._members.limits(thresholds, strict=False))

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (self._values - low[:, None]).clip(0, (high - low)[:, None]) @ self._masses()

    def _masses(self) -> np.ndarray:
        """The probability that each kept draw stands for."""
        edges = np.r_[0, (self._levels[1:] + self._levels[:-1]) / 2, 1]
        return np.diff(edges)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        """A note if no draw passes a threshold, so that its chance is only known to be small (the rule of three)."""
        farthest = self._values[:, -1 if side > 0 else 0, None]
        asked = np.asarray(thresholds, float)
        if not (side * (farthest - (asked[:, None] if asked.shape == (len(self),) else asked)) <= 0).any():
            return []
        text = (
            f"None of the {self._draws:,} draws passed a threshold, "
            f"so its chance is only known to be under about {3 / self._draws:.1g}."
        )
        return [Note("beyond_draws", text, "warning", draws=self._draws)]


def draws_needed(chance: float) -> int:
    """For a quantile with this chance beyond it. Rounding first keeps 1 - 0.9999 from asking for one more."""
    return int(np.ceil(round(MIN_DRAWS_BEYOND / chance, 1)))


def _ranks(draws: int) -> np.ndarray:
    """The positions of the kept draws among all the sorted ones."""
    return np.unique((beyond(-KEPT_SCORES) * draws).astype(int).clip(0, draws - 1))
