"""Run folders written by hand, so that every expected score can be worked out without the report."""

import json

import numpy as np
import pandas as pd
import pytest

from paris_lightning.report.comparison.grouping import group_runs
from paris_lightning.report.comparison.runs import find_runs


class Sweep:
    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def write(self, variant, fold, predictions, *, seed=0, cycles=None, pruning=None, **metrics):
        self.count += 1
        folder = self.folder / f"run{self.count:03}"
        folder.mkdir(parents=True)
        about = {"data": "omni", "target": "Dst", "unit": "nT", "side": "low", "folds": 20, "simulated": False}
        run = {"method": variant.split(", ")[0], "variant": variant, "fold": fold, "seed": seed}
        prints = {"settings_fingerprint": "aaaaaa00", "data_fingerprint": "dddd"}
        rest = {"format_version": 1, "n_test": len(predictions), "pruned_fraction": 0.0, "seconds": 30.0}
        (folder / "settings.yaml").write_text("{}\n")
        (folder / "metrics.json").write_text(json.dumps(about | run | prints | rest | metrics))
        for name, table in {"predictions": predictions, "cycles": cycles, "pruning": pruning}.items():
            if table is not None:
                table.to_csv(folder / f"{name}.csv", index=False)
        return folder

    @staticmethod
    def truth(fold):
        """41 hours that fall in a straight line to a peak of -300 + 10·fold nT, and recover likewise."""
        return (-300 + 10 * fold) * (1 - abs(np.arange(-20, 21)) / 20)

    def storm(self, variant, fold, error, *, filled=0, extra=None, **options):
        """A run whose forecast is the truth plus `error`; `extra` has the errors of further forecasts."""
        hours, truth = np.arange(41), self.truth(fold)
        predictions = pd.DataFrame(
            {
                "row": 41 * fold + hours,
                "time": pd.date_range(f"{2000 + fold}-03-01", periods=41, freq="h"),
                "storm": fold,
                "phase": hours - 20,
                "filled": (hours < filled).astype(int),
                "y_true": truth,
                "y_pred": truth + error,
                "y_std": 2.0,
                **{column: truth + shift for column, shift in (extra or {}).items()},
            }
        )
        return self.write(variant, fold, predictions, **options)

    def table(self, variant, fold, truth, error, *, columns=None, **options):
        rows = {"row": len(truth) * fold + np.arange(len(truth)), "y_true": truth, "y_pred": truth + error}
        about = {"data": "sales.csv", "target": "price", "unit": "", "side": "high", "folds": 5}
        predictions = pd.DataFrame({**rows, "y_std": np.nan, "relevance": 0.5, **(columns or {})})
        return self.write(variant, fold, predictions, **about | {"data_fingerprint": "tttt"} | options)

    @staticmethod
    def cycles(chosen=1, floored=(False, False)):
        return pd.DataFrame(
            {
                "cycle": [0, 1, 2],
                "rows": [80, 40, 20],
                "pruned_fraction": [0, 0.5, 0.75],
                "lambda": [10, 10, np.nan],
                "lambda_floored": [*floored, False],
                "val_rmse": [30, 27, 28],
                "val_tail_rmse": [70, 50, 52],
                "prune_seconds": [2, 1, 0],
                "chosen": np.arange(3) == chosen,
            }
        )

    @staticmethod
    def pruning():
        """80 rows from -79 to 0. The upper 40 go in cycle 1, which is chosen, and the next 20 in cycle 2."""
        cycle = pd.array([None] * 20 + [2] * 20 + [1] * 40, "Int64")
        row = np.arange(80)
        return pd.DataFrame({"row": row, "phase": row % 4, "y": row - 79.0, "kept": row < 40, "cycle": cycle})

    def studies(self, baseline=None):
        return group_runs(find_runs([self.folder])[0], baseline)

    def study(self, baseline=None):
        (study,) = self.studies(baseline)
        return study


@pytest.fixture
def sweep(tmp_path):
    return Sweep(tmp_path / "sweep")
