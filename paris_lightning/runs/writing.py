"""Scoring a fit and writing its run folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import write_json, write_table
from paris_lightning.basics.metrics.imbalanced import CURVE_TRADEOFFS, Scoring, curve_prefix, mean_errors
from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Dataset, Fit, Rows
from paris_lightning.model import Model
from paris_lightning.model.families.calibration import calibrate
from paris_lightning.model.families.recalibration import fit_recalibration
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.runs.answers import Questions, answer_rows, prediction_table
from paris_lightning.runs.model_file import save_model
from paris_lightning.runs.remaining import Remaining
from paris_lightning.uncertainty.scores import deviance, reliability, scored


def describe(dataset: Dataset) -> dict[str, Any]:
    """What every output says about the data."""
    names = ("target", "unit", "side", "folds", "simulated", "past_target")
    return {
        "data": dataset.name,
        **dataset.domain.description(dataset),
        **{name: getattr(dataset, name) for name in names},
    }


def _with_alternatives(table: pd.DataFrame, fit: Fit, dataset: Dataset) -> pd.DataFrame:
    """Add a column for each other predictor that the fit has, such as the one from before recalibration."""
    predictors = dict(fit.alternatives)
    if fit.unrecalibrated:
        predictors["unrecalibrated"] = fit.unrecalibrated
    for name, predictor in predictors.items():
        table[f"y_pred_{name}"] = prediction_table(predictor, dataset.test)["y_pred"]
    return table


def _rmse_metrics(prefix: str, predicted: np.ndarray, rows: Rows, side: str) -> dict[str, Any]:
    """The RMSE of all the rows and of their tail, under names that begin with `prefix`."""
    from paris_lightning.basics.metrics.errors import score  # it loads torch

    scores = score(predicted, rows.nearest_labels(predicted), side, weights=rows.weights)
    return {f"{prefix}{name}": scores[name] for name in ("rmse", "tail_rmse")}


def _with_prefix(prefix: str, scores: dict[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in scores.items()}


def _pruning_metrics(fit: Fit, side: str) -> dict[str, Any]:
    """How many rows are left, and whether the model has also seen the others."""
    if fit.pruning is None:
        return {"pruned_fraction": 0.0}
    left = Remaining.of(fit.pruning, side)
    fine_tuned = fit.cycles is not None and fit.cycles["fine_tuned"][fit.cycles["chosen"]].any()
    return {
        "pruned_fraction": 1 - left.share,
        **_with_prefix("n_", asdict(left)),
        "fine_tuned": bool(fine_tuned),
        "criterion": fit.criterion,
    }


def _recalibration_curve(fit: Fit, dataset: Dataset, predicted: np.ndarray) -> dict[str, Any]:
    """The test errors that recalibration alone would give a plain model, at each of the `CURVE_TRADEOFFS`."""
    is_plain = fit.pruning is None and fit.unrecalibrated is None
    head = Model.of(fit.predictor).head
    has_plain_labels = dataset.train.scaling is None and type(head) is ContinuousHead
    if not (is_plain and has_plain_labels) or fit.validation.predictions is None:
        return {}
    curve: dict[str, Any] = {}
    for tradeoff in CURVE_TRADEOFFS:
        recalibration = fit_recalibration(fit.validation, dataset, tradeoff)
        mapped = recalibration.apply(predicted, head.bounds) if recalibration else predicted
        curve |= _rmse_metrics(curve_prefix(tradeoff), mapped, dataset.test, dataset.side)
    return curve


def _backtest_metrics(backtests: pd.DataFrame) -> dict[str, float]:
    later = backtests[backtests["backtest"] > 0]
    errors = later["y_pred"] - later["y_true"]
    covered = later["y_true"].between(later["y_low"], later["y_high"])
    weights = later.get("weight")
    return {
        "backtest/rmse": float(np.sqrt(np.average(errors**2, weights=weights))),
        "backtest/crps": float(np.average(later["crps"], weights=weights)),
        "backtest/coverage": float(np.average(covered, weights=weights)),
    }


def _deviance_metrics(fit: Fit, dataset: Dataset, test_means: np.ndarray) -> dict[str, float]:
    """For the model of a rate, the deviance of the held-out rows and of the test rows."""
    power = Model.of(fit.predictor).head.deviance_power
    if power is None or dataset.train.scaling is not None:
        return {}
    held_out = fit.validation
    parts = {"val": (held_out.predictions, held_out.rows(dataset)), "test": (test_means, dataset.test)}
    metrics = {}
    for part, (means, rows) in parts.items():
        if len(rows) and means is not None:
            labels = rows.nearest_labels(means)
            metrics[f"{part}/deviance"] = deviance(means, labels, rows.row_exposure, power, rows.row_weights)
    return metrics


def _coverage_metrics(predictions: pd.DataFrame, test: Rows, is_tail: np.ndarray) -> dict[str, float]:
    """The share of the labels inside their intervals. A censored label counts if its true value may be inside."""
    low = predictions["y_low"].to_numpy()
    high = predictions["y_high"].to_numpy()
    nearest = test.nearest_labels(test.y.clip(low, high))
    covered = (low <= nearest) & (nearest <= high)
    weights = test.row_weights
    return {
        "test/coverage": float(np.average(covered, weights=weights)),
        "test/tail_coverage": float(np.average(covered[is_tail], weights=weights[is_tail])),
    }


def _test_metrics(fit: Fit, dataset: Dataset, predictions: pd.DataFrame, scoring: Scoring) -> dict[str, Any]:
    from paris_lightning.basics.metrics.errors import score  # it loads torch

    test = dataset.test
    side = dataset.side
    predicted = predictions["y_pred"].to_numpy()
    labels = test.nearest_labels(predicted)
    metrics = _with_prefix("test/", score(predicted, labels, side, dataset.thresholds, test.weights))
    if fit.audit is not None:
        verdicts = fit.audit.loc[fit.audit["part"] == "test", "verdict"]
        sound = (verdicts != "wrong").to_numpy()
        if sound.any():
            metrics["test/rmse_without_wrong"] = _rmse_metrics("", predicted[sound], test[sound], side)["rmse"]
    for name, subset in dataset.domain.subsets(test).items():
        metrics |= _rmse_metrics(f"{name}/test_", predicted[subset], test[subset], side)
    is_tail = in_tail(test.y, TAIL, side)
    metrics["test/tail_share"] = float(np.average(is_tail, weights=test.weights))

    further = mean_errors(np.abs(predicted - labels), dataset.reference_labels.std(), test.weights)
    if dataset.domain.independent_rows:
        further |= scoring.score_sample(predicted, labels, dataset.reference_labels, side, test.weights)
    further |= scoring.score_own(predicted, labels)
    metrics |= _with_prefix("test/", further)
    metrics |= {"own_metrics": list(scoring.metrics), "higher_is_better": scoring.higher_is_better}
    metrics |= _recalibration_curve(fit, dataset, predicted)
    if "y_low" in predictions:
        metrics |= _coverage_metrics(predictions, test, is_tail)
    if fit.unpruned:
        unpruned, _ = fit.unpruned.predict(test)
        metrics |= _rmse_metrics("unpruned/test_", unpruned, test, side)
    if "y_pred_unrecalibrated" in predictions:
        unrecalibrated = predictions["y_pred_unrecalibrated"].to_numpy()
        metrics |= _rmse_metrics("unrecalibrated/test_", unrecalibrated, test, side)
    return metrics


def evaluate(fit: Fit, dataset: Dataset, predictions: pd.DataFrame, scoring: Scoring) -> dict[str, Any]:
    """The entries of metrics.json that count the rows and score the point predictions and intervals.

    `predictions` has a line for each test row, and is empty if there are none.
    """
    metrics: dict[str, Any] = {"n_train": len(dataset.train), "n_val": len(dataset.val), "n_test": len(dataset.test)}
    metrics |= _pruning_metrics(fit, dataset.side)
    if fit.audit is not None:
        is_set_aside = (fit.audit["verdict"] == "wrong") & (fit.audit["part"] != "test")
        metrics["n_wrong"] = int(is_set_aside.sum())
    held_out = fit.validation
    steps = {
        "val/": held_out.predictions,
        "unpruned/val_": held_out.unpruned,
        "unrecalibrated/val_": held_out.unrecalibrated,
    }
    for prefix, predicted in steps.items():
        if predicted is not None:
            metrics |= _rmse_metrics(prefix, predicted, held_out.rows(dataset), dataset.side)
    if fit.backtests is not None:
        metrics |= _backtest_metrics(fit.backtests)
    metrics |= fit.metrics
    metrics |= _deviance_metrics(fit, dataset, predictions["y_pred"].to_numpy())
    if len(predictions):
        metrics |= _test_metrics(fit, dataset, predictions, scoring)
    return metrics


def write_results(
    folder: Path, fit: Fit, dataset: Dataset, level: float, scoring: Scoring | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Write everything but metrics.json. Return the scores and the test predictions."""
    if not Model.of(fit.predictor).has_distribution:  # a method's bare fit, which no pipeline has seen
        fit = calibrate(fit, dataset)
    held_out = fit.validation
    asked = Questions.of(level)
    predictions, test_distribution = answer_rows(Model.of(fit.predictor), dataset.test, asked)
    predictions = _with_alternatives(predictions, fit, dataset)
    scoring = scoring or Scoring()
    if dataset.domain.independent_rows:
        predictions["relevance"] = scoring.relevance_of(dataset.test.y, dataset.reference_labels, dataset.side)
    if dataset.test.weights is not None:
        predictions["weight"] = dataset.test.weights
    scores = evaluate(fit, dataset, predictions, scoring) | {"interval": level}
    val_rows = held_out.calibrating_rows(dataset)
    parts = {"val": (held_out.distribution, val_rows), "test": (test_distribution, dataset.test)}
    for part, (distribution, rows) in parts.items():
        if distribution is not None:
            own = scored(distribution, rows.y, dataset, level, rows.open_bounds, rows.weights)
            scores |= _with_prefix(f"{part}/", own)
            calibration = {"part": part, **reliability(distribution, rows.y, rows.open_bounds, rows.weights)}
    write_json(folder / "calibration.json", calibration)  # that of the test rows, if there are any
    tables = {
        "predictions": predictions,
        "pruning": fit.pruning,
        "cycles": fit.cycles,
        "audit": fit.audit,
        "backtests": fit.backtests,
    }
    for name, table in tables.items():
        if table is not None:
            write_table(folder / f"{name}.csv", table.assign(simulated=True) if dataset.simulated else table)
    save_model(folder, fit.predictor, dataset.recipe, describe(dataset) | {"interval": level})
    return scores, predictions
