"""The model of each row's distribution: several quantile models, blended and calibrated on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Domain, Rows
from paris_lightning.distribution import LEVELS, MIDDLE, Distribution
from paris_lightning.uncertainty.blend import Blend
from paris_lightning.uncertainty.control import PRIOR_FREEDOM, Control
from paris_lightning.uncertainty.marginal import calibration_map
from paris_lightning.uncertainty.mean import MeanCorrection
from paris_lightning.uncertainty.members import QuantileModel
from paris_lightning.uncertainty.tail import TailFit, fit_tail

CHUNK_ROWS = 1 << 15
BLENDED_ROWS = 1 << 10
"""So many rows' quantiles stay in the processor's cache."""
REACH = 1.0
"""See `DistributionModel.reach`."""
MAX_EXCESS_SHARE = 0.5
"""The whole ensemble is taken to be spared at most this share of the held-out squared error."""


@storable
@dataclass(frozen=True)
class DistributionModel:
    """Blends the knots of the control and of the `members`, and adds a generalised Pareto tail on each side."""

    warp: Warp
    control: Control
    members: list[QuantileModel]
    blend: Blend
    span: tuple[float, float]
    """The lowest and the highest training label, on the warped scale."""
    shapes: tuple[float, float]
    """Of the lower and the upper tail."""
    calibration_map: Sequence[Sequence[float]]
    """See `marginal.calibration_map`."""
    reach: float
    """How far past `span` a knot may lie. On a logarithmic scale, 1 is a factor of 2.7. The tail goes on from there."""
    tails: Sequence[TailFit] = ()
    """How sure the two `shapes` are."""
    mean_correction: MeanCorrection | None = None
    """The last step. `fit` leaves it to its caller."""

    @classmethod
    def fit(
        cls,
        rows: Rows,
        predictions: np.ndarray,
        warp: Warp,
        members: Sequence[tuple[QuantileModel, np.ndarray]] = (),
        excess: np.ndarray | None = None,
        domain: Domain | None = None,
        prior_freedom: float = PRIOR_FREEDOM,
    ) -> tuple["DistributionModel", Distribution]:
        """Return the model, and the distribution of the `rows` themselves.

        1. The control is fitted: a location and scale model of the predictor's held-out errors.
        2. Its knots are blended with those of the other quantile models, by their pinball loss.
        3. A Pareto tail is fitted on each side.
        4. The blend is narrowed, since the whole ensemble errs less than the few networks that held a row out.
        5. A monotone map corrects the shares of labels that all rows together promise.

        This is not conformal prediction: the coverage is calibrated on held-out rows, and is not guaranteed.

        Args:
            rows: the rows that calibrate.
            predictions: their point predictions, by models that held them out.
            members: each quantile model, with its held-out knots for those rows.
            excess: see `Validation.excess`. The distribution is narrowed by it.
            prior_freedom: of the Student t towards which the control's far quantiles are pulled.
        """
        domain = domain or Domain()
        control, control_knots = Control.fit(rows, predictions, warp, domain, prior_freedom)
        lows, highs = warp.cell(rows.y)
        span = float(lows.min()), float(highs.max())
        models = [member for member, _ in members]
        member_knots = [held_out for _, held_out in members]
        knots = _limit_to_span([control_knots, *member_knots], span, REACH)
        blend = Blend.fit(knots, rows.y, warp, rows.weights, rows.rows_per_group)
        tails = [fit_tail(blend(knots), rows.y, rows.weights, warp, side, rows.time_axis) for side in (-1, 1)]
        shapes = tails[0].shape, tails[1].shape
        narrowed = blend if excess is None else blend.stretched(_narrowing(predictions, rows.y, excess, warp))
        model = cls(warp, control, models, narrowed, span, shapes, calibration_map=(), reach=REACH, tails=tails)
        if domain.independent_rows:
            model = replace(model, calibration_map=calibration_map(narrowed(knots), rows, warp, shapes))
        return model, model._from_knots(model.blend(knots))

    def __call__(self, rows: Rows, predictions: np.ndarray) -> Distribution:
        """`predictions` are the point predictions before any recalibration."""
        knots = np.empty((len(rows), len(LEVELS)))
        for start in range(0, len(rows), CHUNK_ROWS):
            chunk = slice(start, start + CHUNK_ROWS)
            part = rows if len(rows) <= CHUNK_ROWS else rows[np.arange(len(rows))[chunk]]
            control_knots = self.control.knots(part, predictions[chunk], self.warp)
            member_knots = [member.knots(part.x) for member in self.members]
            self._blend_into(knots[chunk], [control_knots, *member_knots], predictions[chunk])
        return self._from_knots(knots)

    def _blend_into(self, knots: np.ndarray, by_model: list[np.ndarray], predictions: np.ndarray) -> None:
        """Fill `knots` with the blend of the models' knots, after the correction of its means."""
        for start in range(0, len(knots), BLENDED_ROWS):
            part = slice(start, start + BLENDED_ROWS)
            knots[part] = self.blend(_limit_to_span([each[part] for each in by_model], self.span, self.reach))
            if self.mean_correction:
                knots[part] = self.mean_correction(self._from_knots(knots[part]), predictions[part])._knots

    def _from_knots(self, knots: np.ndarray) -> Distribution:
        return Distribution(knots, self.warp, self.shapes, self.calibration_map)


def _narrowing(predictions: np.ndarray, y: np.ndarray, excess: np.ndarray, warp: Warp) -> float:
    """The whole ensemble's error as a share of the error of those members that held each row out."""
    squared_errors = (predictions - y) ** 2
    if not squared_errors.any():
        return 1.0
    squared_slopes = 1 / (warp.scale**2 + (predictions - warp.centre) ** 2)
    excess_share = np.vdot(excess, squared_slopes) / np.vdot(squared_errors, squared_slopes)  # on the warped scale
    return float(np.sqrt(1 - min(excess_share, MAX_EXCESS_SHARE)))


def _limit_to_span(knots: list[np.ndarray], span: tuple[float, float], reach: float) -> list[np.ndarray]:
    """Bend each model's knots so that none lies more than `reach` past the span, or past the control's median.

    Without this, a straight line on the warped scale would be an exponential in the target.
    """
    median = knots[0][:, MIDDLE, None]
    low = np.minimum(median, span[0])
    high = np.maximum(median, span[1])

    def bend(values: np.ndarray) -> np.ndarray:
        inside = values.clip(low, high)
        return inside + reach * np.tanh((values - inside) / reach)

    return [bend(each) for each in knots]
