"""Reading the tables and the calibration in a run's folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError

FORECASTS = ("y_pred", "y_pred_last", "y_pred_retrained")
"""The predictions of the chosen cycle, of the last cycle, and of a model retrained on the last cycle's rows."""


def read_backtests(folder: Path) -> pd.DataFrame | None:
    """Read the backtests of a dated table, or return None if the run has none."""
    return read_table(folder / "backtests.csv", ("backtest", "y_true", "y_pred", "y_low", "y_high"))


def read_calibration(folder: Path) -> dict[str, Any] | None:
    """Read calibration.json, or return None for a run of an earlier release, which has none.

    `promised` holds the nominal probabilities. `counts` has shape (2, probabilities), and says how many of the `rows`
    labels fell below and above the matching quantiles. Each line of `examples` is a label followed by its quantiles.
    """
    file = folder / "calibration.json"
    if not file.exists():
        return None
    try:
        saved = json.loads(file.read_text(encoding="utf-8"))
        promised, low, high = np.array([saved["promised"], saved["low"], saved["high"]], float)
        examples = np.array([[example["y"], *example["quantiles"]] for example in saved["examples"]], float)
        rows = {"rows": int(saved["rows"]), "effective_rows": float(saved.get("effective_rows", saved["rows"]))}
        return {**rows, "promised": promised, "counts": np.stack([low, high]), "examples": examples}
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{file} is damaged") from None


def read_table(file: Path, numeric: Sequence[str], only: Sequence[str] | None = None) -> pd.DataFrame | None:
    """Read a CSV file that must have the `numeric` columns, or return None if the file does not exist.

    If `only` is given, all other columns are skipped.
    """
    if not file.exists():
        return None
    try:
        table = pd.read_csv(file, usecols=lambda name: only is None or name in only, dtype={"group": str})
        must_be_numeric = [*numeric, *table.columns.intersection(FORECASTS)]
        table[must_be_numeric].astype(float)  # raises if one is missing, or holds text
    except (ValueError, KeyError):
        raise UserError(f"{file} is damaged") from None
    return table
