"""The level of later rows in format 3, which had five terms."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import MIDDLE
from paris_lightning.model.adjustments.drift import Origin, Predict
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.forest import Trees


@storable
@dataclass(frozen=True)
class FiveTermOrigin(Origin):
    def level_terms(self, rows: Rows, predict: Predict, model: DistributionModel) -> np.ndarray:
        """The forest's disagreement, returns to the recent and to the older level, a trend, and the recent errors."""
        warp = model.warp
        held = self.with_input(rows, self.held_input)
        h = self.ahead(rows) / self.horizon
        predictions = predict(held)
        earlier = np.array([warp.plain(predict(self.with_input(rows, value))) for value in self.earlier_inputs])
        now = warp.plain(predictions)
        recent = earlier[:2].mean(0)
        older = earlier[2:].mean(0)

        def level(knots: np.ndarray) -> np.ndarray:
            """The mean of the seven central knots."""
            return warp.plain(warp.unrounded(knots[:, MIDDLE - 3 : MIDDLE + 4])).mean(1)

        forest = np.zeros(len(rows))
        for trees in (member for member in model.members if isinstance(member, Trees)):
            forest = level(trees.knots(held.x)) - level(model.control.knots(held, predictions, warp))
        growth = -np.expm1(-h)
        trend = (recent - older) * growth / 2
        return np.c_[forest, recent - now, (older - now) * growth, trend, self.recent_error * np.exp(-h)]
