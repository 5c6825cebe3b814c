"""A user's own table as a data source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Monitor
from paris_lightning.data import splits
from paris_lightning.data.dataset import Dataset, Rows
from paris_lightning.data.encoding import Encoder
from paris_lightning.data.rarity import SIDES
from paris_lightning.errors import choice, share, whole
from paris_lightning.files import fingerprint


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, float_precision="round_trip")


@dataclass(frozen=True)
class TableRecipe:
    target: str
    encoder: Encoder

    def rows(self, frame: pd.DataFrame) -> Rows:
        y = frame[self.target].to_numpy(float) if self.target in frame else np.full(len(frame), np.nan)
        return Rows(self.encoder.transform(frame), y, pd.DataFrame({"row": np.arange(len(frame))}))

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        return self.rows(_read(path)), []

    def save(self, folder: Path) -> dict[str, Any]:
        return {"target": self.target, "encoder": self.encoder.save()}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "TableRecipe":
        return cls(saved["target"], Encoder.load(saved["encoder"]))


class Table:
    def __init__(self, *, path: str, target: str, side: str = "auto", folds: int = 5, val_share: float = 0.25) -> None:
        self.path, self.target, self.side = Path(path), target, choice("side", side, ("auto", *SIDES))
        self.folds, self.val_share = whole("folds", folds, 2), share("val_share", val_share)

    def load(self, fold: int, monitor: Monitor) -> Dataset:
        frame = _read(self.path)
        y = frame[self.target].to_numpy(float)
        split = splits.Stratified(y)
        rest, test = split.test(whole("fold", fold, 1, self.folds), self.folds)
        validates = split.validation(rest, self.val_share)
        train, val = rest[~validates], rest[validates]
        recipe = TableRecipe(self.target, Encoder.fit(frame[sorted(frame.columns.drop(self.target), key=str.casefold)].iloc[train]))
        rows = recipe.rows(frame)
        return Dataset(
            *(rows[train], rows[val], rows[test], recipe),
            name=self.path.name,
            target=self.target,
            unit="",
            side=splits.detect_side(y[train]) if self.side == "auto" else self.side,
            folds=self.folds,
            fingerprint=fingerprint(y, self.folds),
            notes=recipe.encoder.notes,
        )
