"""Checking the arrays that users hand to `prune` and `select`."""

from typing import Any

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.pruning.ridge import CHUNK_ROWS, WeightedRows


def as_floats(name: str, values: Any) -> np.ndarray:
    """An array or tensor as a float array, copied only if it must be. NaN and infinity are refused."""
    if hasattr(values, "detach"):  # a tensor; NumPy has no bfloat16
        values = values.detach().cpu()
        values = (values.float() if values.element_size() < 4 else values).numpy()
    try:
        array = np.atleast_1d(np.asarray(values))
        array = array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
    except (TypeError, ValueError):
        raise UserError(f"{name} must be an array of numbers") from None
    for start in range(0, len(array), CHUNK_ROWS):
        finite = np.isfinite(array[start : start + CHUNK_ROWS])
        if not finite.all():
            row = start + np.argwhere(~finite)[0, 0]
            raise UserError(f"{name} holds NaN or infinity in row {row}. Fill or drop such rows")
    return array


def check_rows(prefix: str, features: Any, targets: Any, weights: Any) -> WeightedRows:
    """Check the shapes of one set of rows. `prefix` begins the arguments' names in a message."""
    features = as_floats(f"{prefix}features", features)
    if features.ndim != 2 or features.size == 0:
        raise UserError(f"{prefix}features must have shape (rows, columns), but has {features.shape}")

    def vector(name: str, values: Any) -> np.ndarray:
        array = as_floats(prefix + name, values)
        if name == "targets" and array.ndim == 2 and len(array) == len(features) and array.shape[1] > 1:
            return array
        if array.shape not in ((len(features),), (len(features), 1)):
            raise UserError(
                f"{prefix}{name} must have one value for each of the {len(features)} rows of "
                f"{prefix}features, but has shape {array.shape}"
            )
        return array.reshape(-1)

    if weights is not None:
        weights = vector("weights", weights)
        if (weights < 0).any():
            raise UserError(f"{prefix}weights must not be negative")
    return WeightedRows.of(features, vector("targets", targets), weights)


def check_alike(train: WeightedRows, val: WeightedRows) -> None:
    """Refuse validation rows whose features or outputs are not those of the training rows."""
    if val.features.shape[1] != train.features.shape[1]:
        raise UserError(
            f"features has {train.features.shape[1]} columns and val_features has {val.features.shape[1]}. "
            "Give both the same columns"
        )
    if train.targets.shape[1:] != val.targets.shape[1:]:
        raise UserError(
            f"targets has shape {train.targets.shape} and val_targets {val.targets.shape}. Give both the same outputs"
        )
