"""Scoring a fit and writing its run folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Fit, Predictor
from paris_lightning.data.dataset import Dataset, Rows
from paris_lightning.data.relevance import relevance
from paris_lightning.errors import UserError
from paris_lightning.results.attribution import save_rows
from paris_lightning.results.folder import write_table
from paris_lightning.results.model_file import save_model


def describe(dataset: Dataset) -> dict[str, Any]:
    """What every output says about the data."""
    names = ("target", "unit", "side", "folds", "simulated")
    return {"data": dataset.name, **{name: getattr(dataset, name) for name in names}}


def prediction_table(predictor: Predictor, rows: Rows) -> pd.DataFrame:
    mean, spread = predictor.predict(rows) if len(rows) else (np.zeros(0), None)
    if not np.isfinite(mean).all():
        row = rows.info.iloc[np.isfinite(mean).argmin(), 0]
        raise UserError(f"the prediction for row {row} is not a number. Look for huge values in its inputs")
    return rows.info.assign(y_true=rows.y, y_pred=mean, y_std=np.nan if spread is None else spread)


def test_predictions(fit: Fit, dataset: Dataset) -> pd.DataFrame:
    """predictions.csv."""
    table = prediction_table(fit.predictor, dataset.test)
    for name, predictor in fit.alternatives.items():
        table[f"y_pred_{name}"] = prediction_table(predictor, dataset.test)["y_pred"]
    if dataset.test.series is None:
        table["relevance"] = relevance(dataset.train.y, dataset.test.y, dataset.side)
    return table


def evaluate(fit: Fit, dataset: Dataset, predictions: pd.DataFrame) -> dict[str, Any]:
    import torch

    from paris_lightning.results.metrics import SERA, score

    def errors(prefix: str, predictor: Predictor, rows: Rows) -> dict[str, Any]:
        scores = score(predictor.predict(rows)[0], rows.y, dataset.side)
        return {f"{prefix}{name}": scores[name] for name in ("rmse", "tail_rmse")}

    metrics: dict[str, Any] = {f"n_{name}": len(getattr(dataset, name)) for name in ("train", "val", "test")}
    metrics["pruned_fraction"] = 0.0 if fit.pruning is None else float((~fit.pruning["kept"]).mean())
    metrics |= errors("val/", fit.predictor, dataset.val)
    if len(predictions):
        scores = score(predictions["y_pred"].to_numpy(), dataset.test.y, dataset.side, dataset.thresholds)
        metrics |= {f"test/{name}": value for name, value in scores.items()}
    if "relevance" in predictions:
        columns = (torch.tensor(predictions[name].to_numpy()) for name in ("y_pred", "y_true", "relevance"))
        metrics["test/sera"] = SERA()(*columns).item()
    if fit.unpruned is not None:
        metrics |= errors("unpruned/val_", fit.unpruned, dataset.val)
        if len(predictions):
            metrics |= errors("unpruned/test_", fit.unpruned, dataset.test)
    return metrics


def write_results(folder: Path, fit: Fit, dataset: Dataset, predictions: pd.DataFrame) -> None:
    """Everything but metrics.json."""
    for name, table in {"predictions": predictions, "pruning": fit.pruning, "cycles": fit.cycles}.items():
        if table is not None:
            write_table(folder / f"{name}.csv", table if not dataset.simulated else table.assign(simulated=True))
    if fit.head is not None:
        save_rows(folder, dataset, fit.head)
    save_model(folder, fit.predictor, dataset.recipe, describe(dataset))
