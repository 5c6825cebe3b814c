"""The scores that papers on imbalanced regression report, and a user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paris_lightning.basics.tails import check_control_points, relevance
from paris_lightning.errors import UserError, number, share

ROWS_PER_BIN = 122
"""AgeDB has about this many training rows in each of its bins."""
MANY_SHOT = 100
FEW_SHOT = 20
"""Yang et al. call a bin with over 100 training rows many-shot, and one with under 20 few-shot."""
MIN_BINS = 10
MAX_BINS = 100
SMALLEST_ERROR = 1e-6
"""In standard deviations of the target. One exact prediction would otherwise make a geometric mean 0."""
CURVE_TRADEOFFS = (0.0, 0.01, 0.025, 0.05, 0.1)
"""A plain run is also scored as if it had been recalibrated with each of these budgets."""


def curve_prefix(tradeoff: float) -> str:
    """How the keys of those scores begin in metrics.json."""
    return f"recalibrated_{100 * tradeoff:g}/test_"


@dataclass(frozen=True)
class Scoring:
    """The settings of conf/scoring/default.yaml."""

    relevance: Any = None
    threshold: float = 0.5
    tolerance: float = 0.5
    metrics: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_control_points(self.relevance)
        share("threshold", self.threshold)
        number("tolerance", self.tolerance)
        for name, metric in self.metrics.items():
            if not (hasattr(metric, "update") and hasattr(metric, "compute")):
                raise UserError(f"scoring.metrics.{name} is no torchmetrics Metric. Set its _target_ to one")

    @property
    def higher_is_better(self) -> list[str]:
        """The names of the scores that are better when they are higher."""
        own = [name for name, metric in self.metrics.items() if getattr(metric, "higher_is_better", False)]
        return ["precision", "recall", "f1", *own]

    def relevance_of(self, values: np.ndarray, train: np.ndarray, side: str) -> np.ndarray:
        return relevance(train, values, side, self.relevance)

    def score_sample(
        self, predictions: np.ndarray, y: np.ndarray, train: np.ndarray, side: str, weights: np.ndarray | None = None
    ) -> dict[str, float]:
        """SERA, precision, recall, F1 and the errors by shot. They take the labels `train` to show what is rare."""
        weights = np.ones(len(y)) if weights is None else weights / weights.mean()
        errors = np.abs(predictions - y)
        true_relevance = self.relevance_of(y, train, side)
        is_right = errors <= self.tolerance * train.std()
        precision = self._share_right(is_right, self.relevance_of(predictions, train, side), weights)
        recall = self._share_right(is_right, true_relevance, weights)
        scores = {"sera": float((weights * true_relevance) @ errors**2)}
        if (true_relevance >= self.threshold).any():
            f1 = 2 * precision * recall / (precision + recall) if precision + recall else 0.0
            scores |= {"precision": precision, "recall": recall, "f1": f1}
        for name, rows in shots(train, y).items():
            if rows.any():
                means = mean_errors(errors[rows], train.std(), weights[rows])
                scores |= {f"{name}_{key}": value for key, value in means.items()}
        return scores

    def _share_right(self, is_right: np.ndarray, relevances: np.ndarray, row_weights: np.ndarray) -> float:
        """Precision or recall (Torgo and Ribeiro 2009): Σ right·φ / Σ φ, where φ reaches the threshold."""
        weights = row_weights * relevances * (relevances >= self.threshold)
        return float(weights @ is_right / weights.sum()) if weights.any() else 0.0

    def score_own(self, predictions: np.ndarray, y: np.ndarray) -> dict[str, float]:
        """The user's metrics. One that gives no finite number is left out."""
        import torch

        scores = {}
        for name, metric in self.metrics.items():
            metric.update(torch.tensor(predictions), torch.tensor(y))
            value = torch.as_tensor(metric.compute())
            metric.reset()
            if value.numel() != 1:
                raise UserError(f"scoring.metrics.{name} gives {value.numel()} numbers. Choose a metric that gives one")
            if value.isfinite():
                scores[name] = float(value)
        return scores


def mean_errors(errors: np.ndarray, scale: float, weights: np.ndarray | None = None) -> dict[str, float]:
    """The arithmetic and the geometric mean of absolute `errors`. `scale` is the target's standard deviation."""
    floored = errors.clip(SMALLEST_ERROR * (scale or 1.0))
    mean, mean_log = np.average([errors, np.log(floored)], axis=1, weights=weights)
    return {"mae": float(mean), "gm": float(np.exp(mean_log))}


def shots(train: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Masks of the labels `y` that fall into the many-, medium- and few-shot bins of `train` (Yang et al. 2021).

    The training range is cut into equal bins, and their counts are scaled to a mean of `ROWS_PER_BIN`.
    """
    bins = int(np.clip(len(train) // ROWS_PER_BIN, MIN_BINS, MAX_BINS))
    counts, edges = np.histogram(train, bins)
    bin_of_label = np.digitize(y, edges[1:-1])
    scaled = counts[bin_of_label] * ROWS_PER_BIN / counts.mean()
    is_outside = (y < edges[0]) | (y > edges[-1])
    scaled[is_outside] = 0
    return {
        "many": scaled > MANY_SHOT,
        "medium": (scaled >= FEW_SHOT) & (scaled <= MANY_SHOT),
        "few": scaled < FEW_SHOT,
    }
