"""The level of later rows in format 3, which had five terms."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE
from paris_lightning.model import Model
from paris_lightning.model.adjustments.drift import Origin
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.uncertainty.forest import Trees


@storable
@dataclass(frozen=True)
class FiveTermOrigin(Origin):
    def level_terms(self, rows: Rows, model: Model) -> np.ndarray:
        """The forest's disagreement, returns to the recent and to the older level, a trend, and the recent errors."""
        assert isinstance(model.head, ContinuousHead)
        quantile_model = model.head.distribution
        assert quantile_model is not None
        warp = model.warp
        held = self.with_input(rows, self.held_input)
        horizons = self.horizons_ahead(rows)
        predictions = model.unadjusted(held)
        earlier = np.array([self.level_at(rows, value, model) for value in self.earlier_inputs])
        now = warp.plain(predictions)
        recent = earlier[:2].mean(0)
        older = earlier[2:].mean(0)

        def level(knots: np.ndarray) -> np.ndarray:
            """The mean of the seven central knots."""
            return warp.plain(warp.unrounded(knots[:, MIDDLE - 3 : MIDDLE + 4])).mean(1)

        forest = np.zeros(len(rows))
        for member in quantile_model.members:
            if isinstance(member, Trees):
                control_knots = quantile_model.control.knots(held, predictions, warp)
                forest = level(member.knots(held.x)) - level(control_knots)
        growth = -np.expm1(-horizons)
        trend = (recent - older) * growth / 2
        fading_error = self.recent_error * np.exp(-horizons)
        return np.column_stack([forest, recent - now, (older - now) * growth, trend, fading_error])
