"""The fitted model: a point predictor, and the parts that the steps of `pipeline.py` add to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Bounds, GivesDistribution, Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.drift import Drift
from paris_lightning.uncertainty.recalibration import Curve
from paris_lightning.warp import within


class Answer(NamedTuple):
    """What a model says of some rows."""

    prediction: np.ndarray
    """`y_pred`."""
    spread: np.ndarray | None
    """`y_std`: how far the members of the predictor's ensemble differ, if it is one."""
    distribution: Distribution | None


@storable
@dataclass(frozen=True)
class Model:
    predictor: Predictor
    """What the method fitted."""
    bounds: Bounds = (None, None)
    """The range that predictions keep to."""
    recalibration: Curve | None = None
    """A monotone map of the predictions, which favours the tail."""
    distribution: DistributionModel | None = None
    """What gives each row its distribution."""
    predictor_gives_distribution: bool = False
    """Whether the predictor does so itself, in place of `distribution`."""
    drift: Drift | None = None
    """What changes for rows that are dated after the training rows."""

    @classmethod
    def of(cls, predictor: Predictor) -> "Model":
        """A bare predictor as a model with no further parts. A model stays as it is."""
        return predictor if isinstance(predictor, Model) else cls(predictor)

    @property
    def has_distribution(self) -> bool:
        return self.distribution is not None or self.predictor_gives_distribution

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions and their spread, which makes a model a `Predictor` too."""
        return self.answer(rows, with_distribution=False)[:2]

    def answer(self, rows: Rows, with_distribution: bool = True) -> Answer:
        """The predictions and the distribution, from one pass through the predictor."""
        if self.drift is not None:
            rows = self.drift.origin.hold_later_rows(rows)
        prediction, spread = self.predictor.predict(rows)
        prediction = within(np.asarray(prediction, np.float64).reshape(-1), self.bounds)
        distribution = None
        if with_distribution and np.isfinite(prediction).all():
            distribution = self._distribution(rows, prediction)
        if self.drift is not None and self.distribution is not None:
            prediction, distribution = self.drift.apply(
                rows, prediction, distribution, self.unadjusted, self.distribution
            )
        return Answer(self.recalibrate(prediction), spread, distribution)

    def recalibrate(self, predictions: np.ndarray) -> np.ndarray:
        """The predictions through the recalibration, within the bounds both before and after it."""
        predictions = within(predictions, self.bounds)
        return within(self.recalibration(predictions), self.bounds) if self.recalibration else predictions

    def unadjusted(self, rows: Rows) -> np.ndarray:
        """The predictions with no recalibration and no drift."""
        return replace(self, recalibration=None, drift=None).predict(rows)[0]

    def warnings(self, rows: Rows) -> list[str]:
        """Notes on the rows for which the evidence is thin."""
        return self.drift.warnings(rows) if self.drift else []

    def _distribution(self, rows: Rows, predictions: np.ndarray) -> Distribution | None:
        if self.predictor_gives_distribution:
            return cast(GivesDistribution, self.predictor).distribution(rows)
        return self.distribution(rows, predictions) if self.distribution else None
