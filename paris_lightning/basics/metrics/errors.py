"""Errors overall and in the tail, as torchmetrics classes."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from paris_lightning.basics.tails import PERCENTS, SIDES, TAIL, in_tail
from paris_lightning.errors import UserError, choice


class RMSE(Metric):
    """The root mean squared error, in float64."""

    higher_is_better = False
    full_state_update = False
    errors: list[Tensor]
    targets: list[Tensor]

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.add_state("errors", [], dist_reduce_fx="cat")
        self.add_state("targets", [], dist_reduce_fx="cat")

    def update(self, predictions: Tensor, targets: Tensor) -> None:
        if predictions.numel() != targets.numel():
            raise UserError(f"expected {targets.numel()} predictions, one for each target, got {predictions.numel()}")
        self.errors.append(predictions.detach().flatten() - targets.flatten())
        self.targets.append(targets.flatten())

    def compute(self) -> Tensor:
        errors = dim_zero_cat(self.errors).cpu().double()
        targets = dim_zero_cat(self.targets).cpu().double()
        counted = torch.from_numpy(self.counted(targets.numpy()))
        return errors[counted].square().mean().sqrt()

    def counted(self, targets: np.ndarray) -> np.ndarray:
        """A mask of the rows that the error is taken over."""
        return np.ones(len(targets), bool)


class ThresholdRMSE(RMSE):
    """cRMSE: the RMSE of the rows whose truth is at or beyond `threshold`. NaN if there are none."""

    def __init__(self, threshold: float, side: str = "low", **options: Any) -> None:
        super().__init__(**options)
        self.threshold = threshold
        self.side = choice("side", side, ("low", "high"))

    def counted(self, targets: np.ndarray) -> np.ndarray:
        return targets <= self.threshold if self.side == "low" else targets >= self.threshold


class PercentileRMSE(RMSE):
    """cRMSE: the RMSE of the `percent` of all rows seen whose truth is most extreme."""

    def __init__(self, percent: float, side: str = "low", **options: Any) -> None:
        super().__init__(**options)
        self.percent = percent
        self.side = choice("side", side, SIDES)

    def counted(self, targets: np.ndarray) -> np.ndarray:
        return in_tail(targets, self.percent, self.side)


def score(
    predictions: np.ndarray, targets: np.ndarray, side: str, thresholds: tuple = (), weights: np.ndarray | None = None
) -> dict[str, float | None]:
    """Every error that a run reports, or None where it has no rows. The tail is the most extreme tenth of the rows."""
    metrics: dict[str, RMSE] = {"rmse": RMSE(), "tail_rmse": PercentileRMSE(TAIL, side)}
    metrics |= {f"crmse_p{percent}": PercentileRMSE(percent, side) for percent in PERCENTS}
    metrics |= {f"crmse_at_{threshold:g}": ThresholdRMSE(threshold, side) for threshold in thresholds}
    squares = np.square(np.ravel(predictions) - targets, dtype=np.float64)
    weights = np.ones(len(targets)) if weights is None else weights

    def rmse(counted: np.ndarray) -> float | None:
        if not counted.any():
            return None
        value = float(np.sqrt(np.average(squares[counted], weights=weights[counted])))
        return None if np.isnan(value) else value

    return {name: rmse(metric.counted(targets)) for name, metric in metrics.items()}
