"""Scoring a fit and writing its run folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Fit, Predictor, Rows
from paris_lightning.errors import UserError
from paris_lightning.evaluation.intervals import Intervals
from paris_lightning.runs.attribution import save_rows
from paris_lightning.runs.folder import write_table
from paris_lightning.runs.model_file import save_model
from paris_lightning.tails import TAIL, in_tail, relevance


def describe(dataset: Dataset) -> dict[str, Any]:
    """What every output says about the data."""
    names = ("target", "unit", "side", "folds", "simulated", "past_target")
    return {"data": dataset.name, "horizon": dataset.train.horizon, **{name: getattr(dataset, name) for name in names}}


def prediction_table(predictor: Predictor, rows: Rows, intervals: Intervals | None = None) -> pd.DataFrame:
    mean, spread = predictor.predict(rows) if len(rows) else (np.zeros(0), None)
    if not np.isfinite(mean).all():
        row = rows.info.iloc[np.isfinite(mean).argmin(), 0]
        raise UserError(f"the prediction for row {row} is not a number. Look for huge values in its inputs")
    bounds = intervals.bounds(mean, rows.info) if intervals else {}
    return rows.info.assign(y_true=rows.y, y_pred=mean, y_std=np.nan if spread is None else spread, **bounds)


def test_predictions(fit: Fit, dataset: Dataset, intervals: Intervals | None) -> pd.DataFrame:
    """predictions.csv."""
    table = prediction_table(fit.predictor, dataset.test, intervals)
    for name, predictor in fit.alternatives.items():
        table[f"y_pred_{name}"] = prediction_table(predictor, dataset.test)["y_pred"]
    if dataset.test.series is None:
        table["relevance"] = relevance(dataset.train.y, dataset.test.y, dataset.side)
    return table


def evaluate(fit: Fit, dataset: Dataset, predictions: pd.DataFrame, val_predictions: np.ndarray) -> dict[str, Any]:
    import torch

    from paris_lightning.evaluation.metrics import SERA, score

    def errors(prefix: str, predicted: np.ndarray, rows: Rows) -> dict[str, Any]:
        scores = score(predicted, rows.y, dataset.side)
        return {f"{prefix}{name}": scores[name] for name in ("rmse", "tail_rmse")}

    metrics: dict[str, Any] = {f"n_{name}": len(getattr(dataset, name)) for name in ("train", "val", "test")}
    metrics["pruned_fraction"] = 0.0 if fit.pruning is None else float((~fit.pruning["kept"]).mean())
    metrics |= errors("val/", val_predictions, dataset.val)
    if fit.unpruned is not None and fit.validation.predictions is None:
        metrics |= errors("unpruned/val_", fit.unpruned.predict(dataset.val)[0], dataset.val)
    if not len(predictions):
        return metrics

    scores = score(predictions["y_pred"].to_numpy(), dataset.test.y, dataset.side, dataset.thresholds)
    metrics |= {f"test/{name}": value for name, value in scores.items()}
    if "relevance" in predictions:
        columns = (torch.tensor(predictions[name].to_numpy()) for name in ("y_pred", "y_true", "relevance"))
        metrics["test/sera"] = SERA()(*columns).item()
    if "y_low" in predictions:
        covered = predictions["y_true"].between(predictions["y_low"], predictions["y_high"])
        metrics["test/coverage"] = float(covered.mean())
        metrics["test/tail_coverage"] = float(covered[in_tail(dataset.test.y, TAIL, dataset.side)].mean())
    if fit.unpruned is not None:
        metrics |= errors("unpruned/test_", fit.unpruned.predict(dataset.test)[0], dataset.test)
    return metrics


def write_results(folder: Path, fit: Fit, dataset: Dataset, level: float) -> tuple[dict[str, Any], pd.DataFrame]:
    """Write everything but metrics.json. Return the scores and the test predictions."""
    val, usable = dataset.val, fit.validation.calibrates(len(dataset.val))
    val_predictions = fit.validation.predictions
    if val_predictions is None:
        val_predictions = fit.predictor.predict(val)[0]
    intervals = Intervals.fit(level, val.y[usable], val_predictions[usable], val.info[usable])
    predictions = test_predictions(fit, dataset, intervals)
    for name, table in {"predictions": predictions, "pruning": fit.pruning, "cycles": fit.cycles}.items():
        if table is not None:
            write_table(folder / f"{name}.csv", table if not dataset.simulated else table.assign(simulated=True))
    if fit.head is not None:
        save_rows(folder, dataset, fit.head)
    about = describe(dataset) | {"intervals": asdict(intervals) if intervals else None}
    save_model(folder, fit.predictor, dataset.recipe, about)
    scores = evaluate(fit, dataset, predictions, val_predictions)
    return scores | {"interval": level if intervals else None}, predictions
