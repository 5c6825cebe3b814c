"""Checking the arrays that users hand to `prune` and `select`."""

from typing import Any

import numpy as np

from paris_lightning.errors import UserError
from paris_lightning.pruning.ridge import CHUNK_ROWS, WeightedRows


def as_floats(name: str, values: Any) -> np.ndarray:
    """Convert an array or tensor to a float array, copying only if it must. NaN and infinity are refused."""
    if hasattr(values, "detach"):  # a tensor
        values = values.detach().cpu()
        if values.element_size() < 4:  # NumPy has no bfloat16
            values = values.float()
        values = values.numpy()
    try:
        array = np.atleast_1d(np.asarray(values))
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float64)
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
    n_rows = len(features)

    if weights is not None:
        weights = _as_vector(prefix, "weights", as_floats(f"{prefix}weights", weights), n_rows)
        if (weights < 0).any():
            raise UserError(f"{prefix}weights must not be negative")

    targets = as_floats(f"{prefix}targets", targets)
    has_several_outputs = targets.ndim == 2 and len(targets) == n_rows and targets.shape[1] > 1
    if not has_several_outputs:
        targets = _as_vector(prefix, "targets", targets, n_rows)
    return WeightedRows.of(features, targets, weights)


def _as_vector(prefix: str, name: str, array: np.ndarray, n_rows: int) -> np.ndarray:
    """Flatten an array of shape (n_rows,) or (n_rows, 1), and refuse any other."""
    if array.shape not in ((n_rows,), (n_rows, 1)):
        raise UserError(
            f"{prefix}{name} must have one value for each of the {n_rows} rows of "
            f"{prefix}features, but has shape {array.shape}"
        )
    return array.reshape(-1)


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
