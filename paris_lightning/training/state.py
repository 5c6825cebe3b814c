"""What `PARISCallback` remembers between fits, in a form that crosses processes and checkpoints."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from lightning_utilities.core.apply_func import apply_to_collection


@dataclass(frozen=True)
class Deletions:
    """What one call of the callback deleted."""

    removed: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """Positions in `train_set`, in order of deletion."""
    delta_loss: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """For each, the change in the watched squared error, in the targets' unit; for several outputs, standardised.

    For other criteria than deletion, it is the row's score, or NaN if it has none.
    """
    ridge: float = np.nan
    ridge_floored: bool = False
    seconds: float = 0.0
    ranking: np.ndarray | None = None
    """The positions that are left, the most valuable first, if the criterion ranks them."""


@dataclass(frozen=True)
class State:
    deletions: Deletions = field(default_factory=Deletions)
    suspect_labels: bool = False
    targets: np.ndarray | None = None
    """The training rows' targets at the first search. They fix the scale and the rarity for all cycles."""
    target: str | int | None = None
    """The key or position at which the target was found in a batch."""
    cycle: int = 0
    epochs: int = 0
    finished: bool = False
    """Whether `deletions` are those of the latest fit."""
    resumed: bool = False

    def save(self) -> dict[str, Any]:
        """Tensors and plain values, which load with weights_only=True."""
        return apply_to_collection(asdict(self), (np.ndarray, np.generic), _to_tensor_or_number)

    @classmethod
    def load(cls, saved: dict[str, Any]) -> "State":
        """The inverse of `save`. Other keys in `saved` are ignored."""
        values = {name: saved[name] for name in asdict(cls())}
        values = apply_to_collection(values, torch.Tensor, lambda tensor: tensor.cpu().numpy())
        values["deletions"] = Deletions(**values["deletions"])
        return cls(**values)


def _to_tensor_or_number(array: np.ndarray | np.generic) -> Any:
    return torch.tensor(array) if array.ndim else array.item()
