"""The scale on which distributions are learned: continuous and light-tailed, whatever the labels are."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable

Bounds = tuple[float | None, float | None]

ATOM_SHARE, ATOM_ROWS = 0.01, 8
"""A value that so many of the labels have, and at least so many rows, keeps a chance of its own."""
ATOM_WIDTH = 2.5
"""Deviations for each unit of its share: as wide as that much chance is at the peak of a normal distribution."""
CLOSING_ROWS = 5
"""An end is closed if the counts up to it promise so many rows beyond it, and there are none."""
MOST_DECIMALS = 4


@storable
@dataclass(frozen=True)
class Warp:
    """z = asinh((y - centre) / scale), with each atom opened into a stretch of its own.

    The way back is monotone, so quantiles pass through it unchanged. It closes those stretches again, rounds to the
    lattice `origin + k·step` if there is one, and keeps to the bounds.
    """

    centre: float = 0.0
    scale: float = 1.0
    step: float = 0.0
    origin: float = 0.0
    atoms: tuple[float, ...] = ()
    widths: tuple[float, ...] = ()
    bounds: Bounds = (None, None)
    guessed_bounds: bool = False
    """Whether the bounds were read off the labels, and not set by the user."""

    @classmethod
    def smooth(cls, y: np.ndarray, bounds: Bounds = (None, None), *, may_cross_zero: bool = False) -> "Warp":
        """Nearly the logarithm of labels that keep their sign, and else centred on the median."""
        if y.any() and not may_cross_zero and (y.min() >= 0 or y.max() <= 0):
            return cls(0.0, float(np.quantile(np.abs(y[y != 0]), 0.1)), bounds=bounds)
        distances = np.abs(y - (median := float(np.median(y))))
        return cls(median, 3 * float(np.median(distances[distances > 0])) if distances.any() else 1.0, bounds=bounds)

    @classmethod
    def fit(
        cls, y: np.ndarray, bounds: Bounds = (None, None), *, close_ends: bool = True, smooth: "Warp | None" = None
    ) -> "Warp":
        """With the lattice and the atoms that the labels show, and with `close_ends` their caps and floors."""
        values, counts = np.unique(y, return_counts=True)
        step = _step(values, counts)
        (low, high) = bounds
        if close_ends and len(values) > 1:
            low = float(values[0]) if _is_closed(*counts[:2]) else low
            # Labels of 0 and 1 may be a Poisson count, which has fewer twos than their ratio suggests.
            may_be_count = values.tolist() == [0, 1]
            high = float(values[-1]) if _is_closed(counts[-1], counts[-2] * (4 if may_be_count else 1)) else high
        warp = replace(smooth or cls.smooth(y), step=step, origin=float(values[len(values) // 2]))
        warp = replace(warp, bounds=(warp._inwards(low, np.ceil), warp._inwards(high, np.floor)))
        cells = np.diff(warp.cell(values), axis=0)[0]
        widths = ATOM_WIDTH * counts / len(y) * (warp(y[y != values[counts.argmax()]]).std() if len(values) > 2 else 1)
        atoms = (counts >= max(ATOM_ROWS, ATOM_SHARE * len(y))) & (widths > 2 * cells)
        return replace(warp, atoms=tuple(values[atoms].tolist()), widths=tuple((widths - cells)[atoms].tolist()))

    def __call__(self, y: np.ndarray, side: int = 0) -> np.ndarray:
        """An atom goes to the middle of its stretch, or with `side` -1 or 1 to that end."""
        z = self.plain(y)
        if not self.atoms:
            return z
        opened = np.r_[0, np.cumsum(self.widths)]
        start, end = (opened[np.searchsorted(self.atoms, y, way)] for way in ("left", "right"))
        return z + start + (end - start) * (side + 1) / 2

    def plain(self, y: np.ndarray) -> np.ndarray:
        """With no atom opened."""
        return np.arcsinh((y - self.centre) / self.scale)

    def shifted(self, y: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Values moved along the plain scale."""
        return self.centre + self.scale * np.sinh(self.plain(y) + shifts)

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the stretch that stands for each label."""
        return self(y - self.step / 2, -1), self(y + self.step / 2, 1)

    def spread_out(self, y: np.ndarray, seed: int = 0) -> np.ndarray:
        """Each label at a random place in its cell."""
        low, high = self.cell(y)
        return low + (high - low) * np.random.default_rng(seed).random(len(y))

    def edge(self, threshold: np.ndarray, side: int) -> np.ndarray:
        """The z that parts the values strictly above the threshold (`side` 1), or below it (-1), from the rest."""
        low, high = self.limits
        place = threshold
        if self.step:
            steps = np.floor(side * (threshold - self.origin) / self.step + 1e-9) + 0.5
            place = self.origin + side * steps * self.step
        never, always = (threshold >= high, threshold < low) if side > 0 else (threshold <= low, threshold > high)
        return np.select([never, always], [side * np.inf, -side * np.inf], self(place, side))

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def unrounded(self, z: np.ndarray) -> np.ndarray:
        if not self.atoms:
            return (self.centre + self.scale * np.sinh(z.clip(-300, 300))).clip(*self.limits)
        atoms = np.array(self.atoms)
        ends = np.column_stack([self(atoms, -1), self(atoms, 1)]).ravel()
        place = np.searchsorted(ends, z)  # odd within an atom's stretch
        closed = z - np.repeat(np.r_[0, np.cumsum(self.widths)], 2).take(place)
        y = self.centre + self.scale * np.sinh(closed.clip(-300, 300))
        return np.where(place & 1, np.repeat(np.r_[atoms, 0], 2).take(place), y).clip(*self.limits)

    def undone(self, z: np.ndarray) -> np.ndarray:
        y = self.unrounded(z)
        return self._on_lattice(y, np.round) if self.step else y

    def _on_lattice(self, y: np.ndarray | float, rounding: np.ufunc | object) -> np.ndarray:
        steps = rounding(np.round((y - self.origin) / self.step, 9))  # type: ignore[operator]
        return np.round(self.origin + steps * self.step, MOST_DECIMALS if self.step % 1 or self.origin % 1 else 0) + 0.0

    def _inwards(self, bound: float | None, rounding: np.ufunc) -> float | None:
        return float(self._on_lattice(bound, rounding)) if self.step and bound is not None else bound


def within(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    low, high = bounds
    return values.clip(-np.inf if low is None else low, np.inf if high is None else high)


def _step(values: np.ndarray, counts: np.ndarray) -> float:
    """1 for whole numbers; or, where most labels repeat, the widest step that they all keep to. Else 0."""
    repeating = len(values) > 1 and counts[counts > 1].sum() > counts.sum() / 2
    for decimals in range(MOST_DECIMALS + 1 if repeating else 1):
        if np.abs(values).max() * 10**decimals < 2**48 and (values.round(decimals) == values).all():
            steps = np.diff(np.round(values * 10**decimals)).astype(np.int64)
            return float(np.gcd.reduce(steps)) / 10**decimals if repeating else 1.0
    return 0.0


def _is_closed(last: int, before: int) -> bool:
    return last >= CLOSING_ROWS and last**2 / before >= CLOSING_ROWS
