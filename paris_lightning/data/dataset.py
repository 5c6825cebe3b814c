"""What a data source hands to a method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from paris_lightning.errors import SettingError


@dataclass(frozen=True)
class Rows:
    x: np.ndarray
    """Scaled inputs, N×F, float32."""
    y: np.ndarray
    """Targets in their own unit; NaN where a row is only to be predicted."""
    info: pd.DataFrame
    """The user's names for the rows (`row`; for storms `time` and `storm`). Written with predictions."""
    series: pd.DataFrame | None = None
    """For storms, the hourly measurements that the rows were cut from."""
    horizon: int = 1
    """For storms, how many hours each row's `time` lies after its last input."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        return replace(self, x=self.x[rows], y=self.y[rows], info=self.info.iloc[rows].reset_index(drop=True))

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        return replace(
            parts[0],
            x=np.concatenate([part.x for part in parts]),
            y=np.concatenate([part.y for part in parts]),
            info=pd.concat([part.info for part in parts], ignore_index=True),
        )


class Recipe(Protocol):
    """How a user's file becomes model inputs. Fitted on training rows, and saved with the model."""

    def save(self, folder: Path) -> dict[str, Any]:
        """Plain values only."""

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """The rows of a file that can be predicted, and notes for the user."""


@dataclass(frozen=True)
class Dataset:
    train: Rows
    val: Rows
    test: Rows
    recipe: Recipe
    name: str
    target: str
    unit: str
    side: str
    """Where the rare values lie: low, high or both."""
    folds: int
    fingerprint: str
    """Of the content and of what decides the test rows; the same for every fold and method."""
    thresholds: tuple[float, ...] = ()
    """Target values beyond which errors are also reported."""
    simulated: bool = False
    past_target: bool = False
    """Whether earlier values of the target are among the inputs."""
    notes: list[str] = field(default_factory=list)


def fold_number(fold: Any, folds: int) -> int | None:
    """The test fold, or None for "all": no rows are set aside for testing."""
    if fold == "all":
        return None
    if isinstance(fold, bool) or not isinstance(fold, int | np.integer) or not 1 <= fold <= folds:
        raise SettingError("fold", f"a whole number from 1 to {folds}", fold)
    return int(fold)
