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
        group_ends = np.cumsum(np.bincount(self.groups))
        by_group = np.split(np.argsort(self.groups, kind="stable"), group_ends[:-1])
        members = np.concatenate([np.zeros(0, int), *(by_group[group] for group in chosen)])
        sizes = [len(by_group[group]) for group in chosen]
        new_groups = np.repeat(np.arange(len(chosen)), sizes)
        return Members(self.distribution._take(members), new_groups, self.side)

    def limits(self, thresholds: np.ndarray, strict: bool) -> tuple[np.ndarray, np.ndarray]:
        """Bound the probability that any row of a group passes: it lies between the largest row's and their sum."""
        by_row = thresholds[self.groups]
        if strict:
            probabilities = self.distribution._probabilities(by_row, self.side)
        else:  # reaching the threshold counts as passing it
            probabilities = 1 - self.distribution._probabilities(by_row, -self.side)
        largest = np.zeros(len(thresholds))
        np.maximum.at(largest, self.groups, probabilities)
        return largest, np.bincount(self.groups, probabilities, len(thresholds)).clip(max=1)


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
        kept = np.sort(draws, axis=1)[:, _ranks(draws.shape[1])]
        return np.column_stack([kept, draws.mean(axis=1)])

    @classmethod
    def of(
        cls,
        summaries: list[np.ndarray],
        draws: int,
        rows: Distribution,
        groups: np.ndarray,
        how: str,
        row_means: np.ndarray | None,
    ) -> "Simulated":
        """Join the `summary` of each batch of groups. A sum's mean is not simulated, but adds up `row_means`."""
        summary = np.vstack(summaries)
        values = summary[:, :-1]
        if row_means is not None:
            return cls(values, np.bincount(groups, row_means), draws)
        members = Members(rows, groups, side=1 if how == "max" else -1)
        return cls(values, summary[:, -1], draws, members)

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
        members = None if self._members is None else self._members.take(rows, len(self))
        return Simulated(self._values[rows], self._means[rows], self._draws, members)

    def _mean(self) -> np.ndarray:
        return self._means

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        places = np.interp(beyond(-scores), self._levels, np.arange(len(self._levels)))
        return np.take_along_axis(self._values, places.round().astype(int), axis=1)

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        passes = side * (self._values - thresholds[:, None]) > 0
        probabilities = passes @ self._masses()
        if self._members is None:
            return probabilities
        if side == self._members.side:
            return probabilities.clip(*self._members.limits(thresholds, strict=True))
        return 1 - (1 - probabilities).clip(*self._members.limits(thresholds, strict=False))

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (self._values - low[:, None]).clip(0, (high - low)[:, None]) @ self._masses()

    def _masses(self) -> np.ndarray:
        """The probability that each kept draw stands for."""
        midpoints = (self._levels[1:] + self._levels[:-1]) / 2
        return np.diff(midpoints, prepend=0, append=1)

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        """A note if no draw passes a threshold, whose probability is then only bounded, by the rule of three."""
        farthest = self._values[:, -1 if side > 0 else 0, None]
        asked = np.asarray(thresholds, float)
        if asked.shape == (len(self),):  # one threshold for each group
            asked = asked[:, None]
        never_passed = side * (farthest - asked) <= 0
        if not never_passed.any():
            return []
        text = (
            f"None of the {self._draws:,} draws passed a threshold, "
            f"so its probability is only known to be under about {3 / self._draws:.1g}."
        )
        return [Note("beyond_draws", text, "warning", draws=self._draws)]


def draws_needed(probability: float) -> int:
    """For a quantile with this probability beyond it. Rounding first keeps 1 - 0.9999 from asking for one more."""
    return int(np.ceil(round(MIN_DRAWS_BEYOND / probability, 1)))


def _ranks(draws: int) -> np.ndarray:
    """The positions of the kept draws among all the sorted ones."""
    levels = beyond(-KEPT_SCORES)
    return np.unique((levels * draws).astype(int).clip(0, draws - 1))
