"""What gives a fitted model's rows their `Distribution`, and how it is calibrated on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

import numpy as np

from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.distribution import LEVELS, MIDDLE, SCORES, TAIL_KNOTS, Distribution, pareto, tail_of
from paris_lightning.uncertainty.blend import Blend
from paris_lightning.uncertainty.control import Control
from paris_lightning.uncertainty.recalibration import hats
from paris_lightning.warp import Warp

MOST_ROWS = 20_000
"""So many held-out rows calibrate."""
AT_ONCE = 1 << 15
REACH = 1.0
"""The farthest that a knot lies past the record, in z: on a logarithmic scale, a factor of 2.7. The tail goes on."""
SHAPES, USUAL_SHAPE, SHAPE_DOUBT = np.linspace(0.02, 0.7, 35), 0.15, 0.15
"""The shapes that a tail may have, and a normal prior on them."""
MATCHED, FEWEST_BEYOND, LUCK = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98), 15, 1.0
"""The labels' quantiles at which shares are matched, the rows needed on each side, and the standard errors of luck."""
FINE = np.linspace(-3.3, 3.3, 45)
CLOSE_ENOUGH, MOST_STRETCH = 0.01, 1.0
"""The share by which the means may miss the labels' total, and how far the tail may be stretched to mend that."""


class Expert(Protocol):
    """A fitted model of each row's knots, on the warped scale."""

    @property
    def members(self) -> int: ...

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """With shape (rows, 19): by all members, or by those in a mask (rows, members)."""


class Learner(Protocol):
    """What `distribution.experts` names. It asks for `members` splits, which each hold out `share` of the rows."""

    members: int
    share: float

    def fit(self, rows: Rows, splits: Sequence[Split], warp: Warp, context: Context) -> Expert:
        """Member k learns from the first part of split k, and the splits repeat if there are more members."""


@dataclass(frozen=True)
class Learned:
    """An expert that is already there, with the out-of-fold knots of all its rows."""

    learner: Learner
    warp: Warp
    expert: Expert
    knots: np.ndarray


def out_of_fold(expert: Expert, splits: Sequence[Split], x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The knots of those `rows` of x, by the members that held them out. NaN where none did."""
    held = np.column_stack([np.isin(rows, own, kind="table") for _, own in splits])
    voting, knots = held[:, np.arange(expert.members) % len(splits)], np.full((len(rows), len(LEVELS)), np.nan)
    some = voting.any(1)
    knots[some] = expert.knots(x[rows[some]], voting[some])
    return knots


@dataclass(frozen=True)
class Law:
    """A blend of the control and the `experts`, with a generalised Pareto tail of these `shapes` on each side."""

    warp: Warp
    control: Control
    experts: list[Any]
    blend: Blend
    span: tuple[float, float]
    """Of the training labels, warped."""
    shapes: tuple[float, float] = (USUAL_SHAPE, USUAL_SHAPE)
    moves: Sequence[Sequence[float]] = ()
    """See `Distribution`."""

    @classmethod
    def fit(
        cls,
        rows: Rows,
        predictions: np.ndarray,
        warp: Warp,
        experts: Sequence[tuple[Expert, np.ndarray]] = (),
        excess: np.ndarray | None = None,
    ) -> tuple["Law", Distribution]:
        """The `predictions` and each expert's knots are held out. Also the rows' own distribution.

        `excess` is that of `Validation`: the whole ensemble errs less than the members that held a row out.
        """
        control, own = Control.fit(rows, predictions, warp)
        span = float(warp.cell(rows.y)[0].min()), float(warp.cell(rows.y)[1].max())
        knots = _reined([own, *(held for _, held in experts)], span)
        blend = Blend.fit(knots, rows.y, warp, rows.weights)
        law = cls(warp, control, [expert for expert, _ in experts], blend, span)
        blended = law.blend(knots)
        law = replace(law, shapes=tail_shapes(blended, rows.y, rows.weights, warp))
        if excess is not None and (squares := (predictions - rows.y) ** 2).any():
            worth = 1 / (warp.scale**2 + (predictions - warp.centre) ** 2)
            share = min(np.vdot(excess, worth) / np.vdot(squares, worth), 0.5)
            law = replace(law, blend=law.blend.stretched(np.sqrt(1 - share)))
        law = replace(law, moves=_moves(law.blend(knots), rows, warp))._balanced(knots, rows)
        return law, law._of(law.blend(knots))

    def __call__(self, rows: Rows, predictions: np.ndarray) -> Distribution:
        """`predictions` are the model's, before any recalibration."""
        knots = np.empty((len(rows), len(LEVELS)))
        for start in range(0, len(rows), AT_ONCE):
            part = rows[own := np.arange(start, min(start + AT_ONCE, len(rows)))]
            control = self.control.knots(part, predictions[own], self.warp)
            knots[own] = self.blend(_reined([control, *(expert.knots(part.x) for expert in self.experts)], self.span))
        return self._of(knots)

    def _of(self, knots: np.ndarray) -> Distribution:
        return Distribution(knots, self.warp, self.shapes, self.moves)

    def _balanced(self, knots: list[np.ndarray], rows: Rows) -> "Law":
        """With the side on which the mean is decided stretched far out, until the means add up to the labels."""
        weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        ends = np.abs(self.warp.unrounded(self.blend(knots)[:, [0, MIDDLE, -1]]).mean(0) @ [[1, 0], [-1, -1], [0, 1]])
        side, allowed = int(ends.argmax()), CLOSE_ENOUGH * np.abs(rows.y) @ weights

        def stretched(by: float) -> "Law":
            return replace(self, blend=self.blend.stretched(far=by * np.eye(2)[side]))

        def surplus(by: float) -> float:
            return (2 * side - 1) * (self._of(stretched(by).blend(knots)).mean() - rows.y) @ weights

        if rows.series is not None or abs(first := surplus(0)) <= allowed:
            return self
        from scipy.optimize import brentq

        end, aim = -np.sign(first) * MOST_STRETCH, np.sign(first) * allowed
        if (surplus(end) - aim) * first > 0:
            return stretched(end)
        return stretched(brentq(lambda by: surplus(by) - aim, 0, end, xtol=0.02))

    def save(self, saved_form: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        parts = {name: asdict(getattr(self, name)) for name in ("warp", "control", "blend")}
        return vars(self) | parts | {"experts": [saved_form(expert) for expert in self.experts]}

    @classmethod
    def load(cls, saved: dict[str, Any], rebuilt: Callable[[dict[str, Any]], Any]) -> "Law":
        kinds: dict[str, Any] = {"warp": Warp, "control": Control, "blend": Blend}
        parts = {name: kind(**saved[name]) for name, kind in kinds.items()}
        parts["experts"] = [rebuilt(expert) for expert in saved["experts"]]
        return cls(**saved | parts)


@dataclass(frozen=True)
class OwnLaw:
    """Stands in for a `Law` where the model gives its rows' `distribution` itself."""

    model: Any

    def __call__(self, rows: Rows, predictions: np.ndarray) -> Distribution:
        return self.model.distribution(rows)

    def save(self, saved_form: Callable[[Any], dict[str, Any]]) -> str:
        return "own"


def _reined(knots: list[np.ndarray], span: tuple[float, float]) -> list[np.ndarray]:
    """Past the labels' span, or the control's median, a straight line in z would be an exponential in the target."""
    low, high = (end(knots[0][:, MIDDLE, None], own) for end, own in zip((np.minimum, np.maximum), span, strict=True))
    return [(inside := own.clip(low, high)) + REACH * np.tanh((own - inside) / REACH) for own in knots]


def _moves(knots: np.ndarray, rows: Rows, warp: Warp) -> list[list[float]]:
    """Where the rows together promise other shares than their labels have, beyond what luck explains, mend that.

    Above all, knots blur the edge of a mass, such as that at 0.
    """
    weights = (np.ones(len(rows)) if rows.weights is None else rows.weights / rows.weights.mean()) / len(rows)
    values, counts = np.unique(rows.y, return_counts=True)
    if rows.series is not None or len(values) < 2:
        return []
    others = np.quantile(rows.y[rows.y != (commonest := values[counts.argmax()])], MATCHED, method="nearest")
    thresholds, law = np.unique([*others, commonest, *values[values < commonest][-1:]]), Distribution(knots, warp)
    pooled = knots @ hats(FINE, SCORES).T
    order, chances = np.argsort(pooled, axis=None), np.exp(-(FINE**2) / 2)
    beyond = 1 - np.cumsum(np.outer(weights, chances / chances.sum()).ravel()[order])
    moves: list[list[float]] = []
    for threshold in thresholds:
        promised, above, edge = law.above(threshold), rows.y > threshold, float(warp.edge(threshold, 1))
        if min(above.sum(), (~above).sum()) >= FEWEST_BEYOND and np.isfinite(edge):
            miss, luck = (above - promised) @ weights, np.sqrt((promised * (1 - promised)) @ weights**2)
            level = beyond[np.searchsorted(pooled.ravel(), edge, sorter=order).clip(max=len(order) - 1)]
            wanted = level + miss * max(0, 1 - (LUCK * luck) ** 2 / max(miss**2, 1e-300))
            source = pooled.ravel()[order[np.searchsorted(-beyond, -wanted).clip(max=len(order) - 1)]]
            if not moves or source > moves[-1][0]:
                moves.append([float(source), edge])
    return moves


def tail_shapes(knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp) -> tuple[float, float]:
    return _shape(knots, y, weights, warp, -1), _shape(knots, y, weights, warp, 1)


def _shape(knots: np.ndarray, y: np.ndarray, weights: np.ndarray | None, warp: Warp, side: int) -> float:
    """The likeliest shape, for all rows' labels beyond the inner one of the knots that set a tail's scale."""
    z, inner = side * np.sinh(warp.spread_out(y)), side * np.sinh(knots[:, ::side][:, -1 - TAIL_KNOTS])
    far = (z > inner) & (y != warp.limits[side > 0])
    weights, likelihoods = np.ones(far.sum()) if weights is None else weights[far], []
    for shape in SHAPES:
        scale = tail_of(knots[far], side, shape)[1] * (1 + shape * pareto(LEVELS[TAIL_KNOTS], shape))
        logs = -np.log(scale) - (1 + 1 / shape) * np.log1p(shape * (z - inner)[far] / scale)
        likelihoods.append(logs @ weights - ((shape - USUAL_SHAPE) / SHAPE_DOUBT) ** 2 / 2)
    return float(SHAPES[np.argmax(likelihoods)])
