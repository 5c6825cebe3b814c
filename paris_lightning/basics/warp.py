"""The scale on which distributions are learned: continuous and light-tailed, whatever the labels are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paris_lightning.basics.storable import storable

Bounds = tuple[float | None, float | None]

ATOM_SHARE = 0.01
ATOM_ROWS = 8
"""An atom is a value with a probability of its own. It needs this share of the labels, and at least this many rows."""
ATOM_WIDTH = 2.5
"""An atom's width in standard deviations, per unit of its share: that of equal probability at a normal's peak."""
CLOSING_ROWS = 5
"""An end is a bound if the trend of the counts up to it predicts this many rows beyond it, where there are none."""
MOST_DECIMALS = 4


@storable
@dataclass(frozen=True)
class Warp:
    """z = asinh((y - centre) / scale), with each atom widened into an interval of z.

    The inverse is monotone, so quantiles pass through it unchanged. It maps each of those intervals back to its atom,
    rounds to the lattice `origin + k·step` if there is one, and clips to the bounds.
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
        """A warp without atoms or lattice: nearly the logarithm of labels of one sign, else centred on the median."""
        if y.any() and not may_cross_zero and (y.min() >= 0 or y.max() <= 0):
            scale = float(np.quantile(np.abs(y[y != 0]), 0.1))
            return cls(centre=0.0, scale=scale, bounds=bounds)
        median = float(np.median(y))
        distances = np.abs(y - median)
        scale = 3 * float(np.median(distances[distances > 0])) if distances.any() else 1.0
        return cls(centre=median, scale=scale, bounds=bounds)

    @classmethod
    def fit(
        cls, y: np.ndarray, bounds: Bounds = (None, None), *, close_ends: bool = True, smooth: "Warp | None" = None
    ) -> "Warp":
        """Fit a warp with the lattice and the atoms that the labels show.

        Args:
            y: The labels, of shape (rows,).
            bounds: The lowest and the highest possible value, each None if there is none.
            close_ends: Whether an extreme value at which the labels pile up becomes a bound.
            smooth: The warp whose centre and scale to use. By default it is `Warp.smooth(y)`.
        """
        values, counts = np.unique(y, return_counts=True)
        if close_ends and len(values) > 1:
            bounds = _close_ends(values, counts, bounds)
        warp = replace(smooth or cls.smooth(y), step=_step(values, counts), origin=float(values[len(values) // 2]))
        low, high = bounds
        warp = replace(warp, bounds=(warp._round_bound(low, np.ceil), warp._round_bound(high, np.floor)))

        commonest = values[counts.argmax()]
        deviation = warp(y[y != commonest]).std() if len(values) > 2 else 1
        widths = ATOM_WIDTH * counts / len(y) * deviation
        cell_starts, cell_ends = warp.cell(values)
        cell_widths = cell_ends - cell_starts
        is_frequent = counts >= max(ATOM_ROWS, ATOM_SHARE * len(y))
        is_atom = is_frequent & (widths > 2 * cell_widths)
        added_widths = widths[is_atom] - cell_widths[is_atom]
        return replace(warp, atoms=tuple(values[is_atom].tolist()), widths=tuple(added_widths.tolist()))

    def __call__(self, y: np.ndarray, side: int = 0) -> np.ndarray:
        """Map labels to z. An atom goes to the middle of its interval, or with `side` -1 or 1 to that end of it."""
        z = self.plain(y)
        if not self.atoms:
            return z
        offsets = self._offsets()
        start = offsets[np.searchsorted(self.atoms, y, "left")]
        end = offsets[np.searchsorted(self.atoms, y, "right")]
        return z + start + (end - start) * (side + 1) / 2

    def _offsets(self) -> np.ndarray:
        """Entry k is the total width of the first k atoms, by which z is shifted above them."""
        return np.cumsum([0.0, *self.widths])

    def plain(self, y: np.ndarray) -> np.ndarray:
        """Map labels to z as if there were no atoms."""
        return np.arcsinh((y - self.centre) / self.scale)

    def _invert_plain(self, z: np.ndarray) -> np.ndarray:
        y = np.sinh(z)
        y *= self.scale
        y += self.centre
        return y

    def shifted(self, y: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return the labels after moving each by its shift on the plain scale."""
        return self._invert_plain(self.plain(y) + shifts)

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two ends of the interval of z that maps back to each label."""
        return self(y - self.step / 2, side=-1), self(y + self.step / 2, side=1)

    def spread_out(self, y: np.ndarray, seed: int = 0) -> np.ndarray:
        """Map each label to a uniformly random z within its cell."""
        low, high = self.cell(y)
        return low + (high - low) * np.random.default_rng(seed).random(len(y))

    def edge(self, threshold: np.ndarray, side: int) -> np.ndarray:
        """The z that separates the values strictly above the threshold (`side` 1), or below it (-1), from the rest."""
        low, high = self.limits
        place = threshold
        if self.step:
            steps = np.floor(side * (threshold - self.origin) / self.step + 1e-9) + 0.5
            place = self.origin + side * steps * self.step
        if side > 0:
            never = threshold >= high
            always = threshold < low
        else:
            never = threshold <= low
            always = threshold > high
        return np.select([never, always], [side * np.inf, -side * np.inf], self(place, side))

    @property
    def is_logarithmic(self) -> bool:
        """Whether it is nearly the logarithm of the labels, and not centred on their median."""
        return self.centre == 0

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, with infinity in place of None."""
        return _as_limits(self.bounds)

    def unrounded(self, z: np.ndarray) -> np.ndarray:
        """Map z back to labels within the bounds, without rounding them to the lattice."""
        largest = 300  # Far beyond this, sinh overflows.
        if not self.atoms:
            return within(self._invert_plain(z.clip(-largest, largest)), self.bounds)
        ends, offsets, atoms = self._pieces
        pieces = np.searchsorted(ends, z)
        y = self._invert_plain((z - offsets.take(pieces)).clip(-largest, largest))
        is_in_atom = (pieces & 1).astype(bool)  # An odd count has passed an atom's start, and not its end.
        return within(np.where(is_in_atom, atoms.take(pieces >> 1, mode="clip"), y), self.bounds)

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each atom's start and end in z; the offset of z below each of those, and above the last; and the atoms."""
        atoms = np.array(self.atoms)
        ends = np.column_stack([self(atoms, side=-1), self(atoms, side=1)]).ravel()
        return ends, np.repeat(self._offsets(), 2)[:-1], atoms

    def invert(self, z: np.ndarray) -> np.ndarray:
        """Map z back to labels within the bounds and on the lattice."""
        y = self.unrounded(z)
        return self._on_lattice(y, np.round) if self.step else y

    def _on_lattice(self, y: np.ndarray | float, rounding: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        # The inner rounding keeps a floating-point error from moving a ceiling or a floor by a whole step.
        steps = rounding(np.round((y - self.origin) / self.step, 9))
        decimals = MOST_DECIMALS if self.step % 1 or self.origin % 1 else 0
        return np.round(self.origin + steps * self.step, decimals) + 0.0  # Adding 0 turns -0 into 0.

    def _round_bound(self, bound: float | None, rounding: np.ufunc) -> float | None:
        if bound is None or not self.step:
            return bound
        return float(self._on_lattice(bound, rounding))


def within(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Clip the values to the bounds."""
    return values.clip(*_as_limits(bounds))


def _as_limits(bounds: Bounds) -> tuple[float, float]:
    low, high = bounds
    return (-np.inf if low is None else low), (np.inf if high is None else high)


def _step(values: np.ndarray, counts: np.ndarray) -> float:
    """Return the step of the lattice on which the distinct `values` lie, or 0 if there is none.

    Where most labels repeat, it is the widest step that fits them all. Otherwise only whole numbers count, with step 1.
    """
    mostly_repeated = len(values) > 1 and counts[counts > 1].sum() > counts.sum() / 2
    if not mostly_repeated:
        return 1.0 if _fit_in_decimals(values, 0) else 0.0
    for decimals in range(MOST_DECIMALS + 1):
        if _fit_in_decimals(values, decimals):
            steps = np.diff(np.round(values * 10**decimals)).astype(np.int64)
            return float(np.gcd.reduce(steps)) / 10**decimals
    return 0.0


def _fit_in_decimals(values: np.ndarray, decimals: int) -> bool:
    """Whether the values have at most this many decimals, and are small enough for a float to show more."""
    return np.abs(values).max() * 10**decimals < 2**48 and (values.round(decimals) == values).all()


def _close_ends(values: np.ndarray, counts: np.ndarray, bounds: Bounds) -> Bounds:
    """Return the bounds, with the lowest or the highest of the distinct `values` as one if labels pile up there."""
    low, high = bounds
    if _is_closed(counts[0], counts[1]):
        low = float(values[0])
    before_highest = counts[-2]
    if values.tolist() == [0, 1]:  # This may be a Poisson count, which has fewer twos than the ratio suggests.
        before_highest = 4 * before_highest
    if _is_closed(counts[-1], before_highest):
        high = float(values[-1])
    return low, high


def _is_closed(last: int, before: int) -> bool:
    """Given the counts of the last value and of the one before it, whether a further value is missing."""
    expected_next = last**2 / before  # if the counts went on in the same ratio
    return last >= CLOSING_ROWS and expected_next >= CLOSING_ROWS
