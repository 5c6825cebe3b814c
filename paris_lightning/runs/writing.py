"""Scoring a fit and writing its run folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import write_json, write_table
from paris_lightning.basics.metrics.imbalanced import CURVE_TRADEOFFS, Scoring, curve_prefix, mean_errors
from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Dataset, Fit, Rows, Validation
from paris_lightning.model import Model
from paris_lightning.model.families.calibration import calibrate
from paris_lightning.model.families.recalibration import fit_recalibration
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.runs.answers import Questions, answered, prediction_table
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
    before = {"unrecalibrated": fit.unrecalibrated} if fit.unrecalibrated else {}
    for name, predictor in (fit.alternatives | before).items():
        table[f"y_pred_{name}"] = prediction_table(predictor, dataset.test)["y_pred"]
    return table


def _pruning_metrics(fit: Fit, side: str) -> dict[str, Any]:
    """How many rows are left, and whether the model has also seen the others."""
    if fit.pruning is None:
        return {"pruned_fraction": 0.0}
    left = Remaining.of(fit.pruning, side)
    fine_tuned = fit.cycles is not None and fit.cycles["fine_tuned"][fit.cycles["chosen"]].any()
    return {
        "pruned_fraction": 1 - left.share,
        **{f"n_{name}": count for name, count in asdict(left).items()},
        "fine_tuned": bool(fine_tuned),
        "criterion": fit.criterion,
    }


def _recalibration_curve(fit: Fit, dataset: Dataset, predicted: np.ndarray) -> dict[str, Any]:
    """The test errors that recalibration alone would give a plain model, at each of the `CURVE_TRADEOFFS`."""
    from paris_lightning.basics.metrics.errors import score

    is_plain = fit.pruning is None and fit.unrecalibrated is None
    head = Model.of(fit.predictor).head
    has_plain_labels = dataset.train.scaling is None and type(head) is ContinuousHead
    if not (is_plain and has_plain_labels) or fit.validation.predictions is None:
        return {}
    curve: dict[str, Any] = {}
    for tradeoff in CURVE_TRADEOFFS:
        recalibration = fit_recalibration(fit.validation, dataset, tradeoff)
        mapped = recalibration.apply(predicted, head.bounds) if recalibration else predicted
        errors = score(mapped, dataset.test.nearest_labels(mapped), dataset.side)
        curve |= {f"{curve_prefix(tradeoff)}{name}": errors[name] for name in ("rmse", "tail_rmse")}
    return curve


def evaluate(
    fit: Fit, dataset: Dataset, predictions: pd.DataFrame, held_out: Validation, scoring: Scoring
) -> dict[str, Any]:
    from paris_lightning.basics.metrics.errors import score

    def errors(prefix: str, predicted: np.ndarray, rows: Rows) -> dict[str, Any]:
        scores = score(predicted, rows.nearest_labels(predicted), dataset.side)
        return {f"{prefix}{name}": scores[name] for name in ("rmse", "tail_rmse")}

    metrics: dict[str, Any] = {f"n_{name}": len(getattr(dataset, name)) for name in ("train", "val", "test")}
    metrics |= _pruning_metrics(fit, dataset.side)
    if fit.audit is not None:
        wrong = fit.audit["verdict"] == "wrong"
        tested = fit.audit["part"] == "test"
        metrics["n_wrong"] = int((wrong & ~tested).sum())
    steps = {
        "val/": held_out.predictions,
        "unpruned/val_": held_out.unpruned,
        "unrecalibrated/val_": held_out.unrecalibrated,
    }
    for prefix, predicted in steps.items():
        metrics |= {} if predicted is None else errors(prefix, predicted, held_out.rows(dataset))
    if fit.backtests is not None:
        later = fit.backtests[fit.backtests["backtest"] > 0]
        metrics["backtest/rmse"] = float(np.sqrt(((later["y_pred"] - later["y_true"]) ** 2).mean()))
        metrics["backtest/crps"] = float(later["crps"].mean())
        metrics["backtest/coverage"] = float(later["y_true"].between(later["y_low"], later["y_high"]).mean())
    metrics |= fit.metrics
    power = Model.of(fit.predictor).head.deviance_power
    if power is not None and dataset.train.scaling is None:
        for part, means, rows in (
            ("val", held_out.predictions, held_out.rows(dataset)),
            ("test", predictions["y_pred"].to_numpy(), dataset.test),
        ):
            if len(rows) and means is not None:
                metrics[f"{part}/deviance"] = deviance(means, rows.nearest_labels(means), rows.row_exposure, power)
    if not len(predictions):
        return metrics

    labels = dataset.test.nearest_labels(predictions["y_pred"].to_numpy())
    scores = score(predictions["y_pred"].to_numpy(), labels, dataset.side, dataset.thresholds)
    metrics |= {f"test/{name}": value for name, value in scores.items()}
    if fit.audit is not None and (sound := ~wrong[tested].to_numpy()).any():
        metrics["test/rmse_without_wrong"] = score(
            predictions["y_pred"].to_numpy()[sound], labels[sound], dataset.side
        )["rmse"]
    for name, subset in dataset.domain.subsets(dataset.test).items():
        metrics |= errors(f"{name}/test_", predictions["y_pred"].to_numpy()[subset], dataset.test[subset])
    tail = in_tail(dataset.test.y, TAIL, dataset.side)
    metrics["test/tail_share"] = float(tail.mean())
    predicted = predictions["y_pred"].to_numpy()
    further = mean_errors(np.abs(predicted - labels), dataset.reference_labels.std())
    if dataset.domain.independent_rows:
        further |= scoring.score_sample(predicted, labels, dataset.reference_labels, dataset.side)
    further |= scoring.score_own(predicted, labels)
    metrics |= {f"test/{name}": value for name, value in further.items()}
    metrics |= {"own_metrics": list(scoring.metrics), "higher_is_better": scoring.higher_is_better}
    metrics |= _recalibration_curve(fit, dataset, predicted)
    if "y_low" in predictions:
        low = predictions["y_low"].to_numpy()
        high = predictions["y_high"].to_numpy()
        nearest = dataset.test.nearest_labels(dataset.test.y.clip(low, high))
        covered = (low <= nearest) & (nearest <= high)
        metrics["test/coverage"] = float(covered.mean())
        metrics["test/tail_coverage"] = float(covered[tail].mean())
    if fit.unpruned:
        metrics |= errors("unpruned/test_", fit.unpruned.predict(dataset.test)[0], dataset.test)
    if "y_pred_unrecalibrated" in predictions:
        metrics |= errors("unrecalibrated/test_", predictions["y_pred_unrecalibrated"].to_numpy(), dataset.test)
    return metrics


def write_results(
    folder: Path, fit: Fit, dataset: Dataset, level: float, scoring: Scoring | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Write everything but metrics.json. Return the scores and the test predictions."""
    if not Model.of(fit.predictor).has_distribution:  # a method's bare fit, which no pipeline has seen
        fit = calibrate(fit, dataset)
    held_out = fit.validation
    asked = Questions.of(level)
    predictions, tested = answered(Model.of(fit.predictor), dataset.test, asked)
    predictions = _with_alternatives(predictions, fit, dataset)
    scoring = scoring or Scoring()
    if dataset.domain.independent_rows:
        predictions["relevance"] = scoring.relevance_of(dataset.test.y, dataset.reference_labels, dataset.side)
    scores = evaluate(fit, dataset, predictions, held_out, scoring) | {"interval": level}
    held = held_out.rows(dataset)[held_out.calibrating] if held_out.calibrating is not None else dataset.val
    for part, distribution, rows in (("val", held_out.distribution, held), ("test", tested, dataset.test)):
        if distribution is not None:
            scores |= {
                f"{part}/{name}": value
                for name, value in scored(distribution, rows.y, dataset, level, rows.open_bounds).items()
            }
            trust = {"part": part, **reliability(distribution, rows.y, rows.open_bounds)}
    write_json(folder / "calibration.json", trust)
    for name, table in {
        "predictions": predictions,
        "pruning": fit.pruning,
        "cycles": fit.cycles,
        "audit": fit.audit,
        "backtests": fit.backtests,
    }.items():
        if table is not None:
            write_table(folder / f"{name}.csv", table if not dataset.simulated else table.assign(simulated=True))
    save_model(folder, fit.predictor, dataset.recipe, describe(dataset) | {"interval": level})
    return scores, predictions
