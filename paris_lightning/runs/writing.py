"""Scoring a fit and writing its run folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Fit, Predictor, Rows, Validation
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
    bounds = intervals.bounds(mean, rows.info, rows.x) if intervals else {}
    return rows.info.assign(y_true=rows.y, y_pred=mean, y_std=np.nan if spread is None else spread, **bounds)


def test_predictions(fit: Fit, dataset: Dataset, intervals: Intervals | None) -> pd.DataFrame:
    """predictions.csv."""
    table = prediction_table(fit.predictor, dataset.test, intervals)
    before = {"unrecalibrated": fit.unrecalibrated} if fit.unrecalibrated else {}
    for name, predictor in (fit.alternatives | before).items():
        table[f"y_pred_{name}"] = prediction_table(predictor, dataset.test)["y_pred"]
    if dataset.test.series is None:
        table["relevance"] = relevance(dataset.train.y, dataset.test.y, dataset.side)
    return table


def evaluate(fit: Fit, dataset: Dataset, predictions: pd.DataFrame, checked: Validation) -> dict[str, Any]:
    import torch

    from paris_lightning.evaluation.metrics import SERA, score

    def errors(prefix: str, predicted: np.ndarray, rows: Rows) -> dict[str, Any]:
        scores = score(predicted, rows.y, dataset.side)
        return {f"{prefix}{name}": scores[name] for name in ("rmse", "tail_rmse")}

    metrics: dict[str, Any] = {f"n_{name}": len(getattr(dataset, name)) for name in ("train", "val", "test")}
    metrics["pruned_fraction"] = 0.0
    if fit.pruning is not None:  # the audit's rows, of cycle 0, are not among the training rows
        metrics["pruned_fraction"] = float((~fit.pruning["kept"][fit.pruning["cycle"].fillna(1) > 0]).mean())
    if fit.audit is not None:
        wrong, tested = fit.audit["verdict"] == "wrong", fit.audit["part"] == "test"
        metrics["n_wrong"] = int((wrong & ~tested).sum())
    steps = {
        "val/": checked.predictions,
        "unpruned/val_": checked.unpruned,
        "unrecalibrated/val_": checked.unrecalibrated,
    }
    for prefix, predicted in steps.items():
        metrics |= {} if predicted is None else errors(prefix, predicted, checked.rows(dataset))
    if not len(predictions):
        return metrics

    scores = score(predictions["y_pred"].to_numpy(), dataset.test.y, dataset.side, dataset.thresholds)
    metrics |= {f"test/{name}": value for name, value in scores.items()}
    if fit.audit is not None and (sound := ~wrong[tested].to_numpy()).any():
        metrics["test/rmse_without_wrong"] = score(
            predictions["y_pred"].to_numpy()[sound], dataset.test.y[sound], dataset.side
        )["rmse"]
    tail = in_tail(dataset.test.y, TAIL, dataset.side)
    metrics["test/tail_share"] = float(tail.mean())
    if "relevance" in predictions:
        columns = (torch.tensor(predictions[name].to_numpy()) for name in ("y_pred", "y_true", "relevance"))
        metrics["test/sera"] = SERA()(*columns).item()
    if "y_low" in predictions:
        covered = predictions["y_true"].between(predictions["y_low"], predictions["y_high"])
        metrics["test/coverage"] = float(covered.mean())
        metrics["test/tail_coverage"] = float(covered[tail].mean())
    for step, predictor in {"unpruned": fit.unpruned, "unrecalibrated": fit.unrecalibrated}.items():
        metrics |= errors(f"{step}/test_", predictor.predict(dataset.test)[0], dataset.test) if predictor else {}
    return metrics


def _intervals(checked: Validation, dataset: Dataset, level: float) -> Intervals | None:
    assert checked.predictions is not None
    usable = checked.calibrates(len(checked.predictions))
    rows, excess = checked.rows(dataset)[usable], None if checked.excess is None else checked.excess[usable]
    x = rows.x if rows.series is None else None  # a few storms' hours are too alike to tell which inputs matter
    return Intervals.fit(
        level, rows.y, checked.predictions[usable], rows.info, x=x, excess=excess, limits=dataset.bounds
    )


def write_results(folder: Path, fit: Fit, dataset: Dataset, level: float) -> tuple[dict[str, Any], pd.DataFrame]:
    """Write everything but metrics.json. Return the scores and the test predictions."""
    checked = fit.validated(dataset)
    intervals = _intervals(checked, dataset, level)
    predictions = test_predictions(fit, dataset, intervals)
    for name, table in {
        "predictions": predictions,
        "pruning": fit.pruning,
        "cycles": fit.cycles,
        "audit": fit.audit,
    }.items():
        if table is not None:
            write_table(folder / f"{name}.csv", table if not dataset.simulated else table.assign(simulated=True))
    if fit.head is not None:
        save_rows(folder, dataset, fit.head)
    about = describe(dataset) | {"intervals": asdict(intervals) if intervals else None}
    save_model(folder, fit.predictor, dataset.recipe, about)
    scores = evaluate(fit, dataset, predictions, checked)
    return scores | {"interval": level if intervals else None}, predictions
