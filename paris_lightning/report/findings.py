"""Measuring one fitted model for its page: its errors beside simple baselines, and the inputs that it uses."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Dataset, Fit, Rows
from paris_lightning.methods.linear import Ridge
from paris_lightning.tables.splits import cross_splits
from paris_lightning.tails import TAIL, in_tail

MAX_RIDGE_ROWS = 50_000
"""The ridge regression that the model is compared with trains on at most this many rows."""
PERMUTATION_BUDGET = 30_000
"""Permutation importance predicts about this many rows over all columns, but from 100 to 1500 for each column."""


def _rmse(errors: np.ndarray | pd.Series) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def errors(dataset: Dataset, fit: Fit) -> pd.DataFrame:
    """Return the RMSE of the model, of a ridge regression and of the training mean, with one line for each.

    The columns are "held out", "rarest tenth" if the held-out rows have a tail, and "ahead" if there are backtests.
    """
    rows = fit.validation.rows(dataset)
    predictions = {
        "this model": fit.validation.predictions,
        "a straight line": _ridge_predictions(dataset.train, rows, cross_fitted=fit.validation.held is not None),
        "the average": dataset.train.y.mean(),
    }
    residuals = {name: predicted - rows.y for name, predicted in predictions.items()}
    table = {"held out": {name: _rmse(values) for name, values in residuals.items()}}
    tail = in_tail(rows.y, TAIL, dataset.side)
    if tail.any():
        table["rarest tenth"] = {name: _rmse(values[tail]) for name, values in residuals.items()}
    if fit.backtests is not None:
        table["ahead"] = _backtest_errors(fit.backtests)
    return pd.DataFrame(table)


def _ridge_predictions(train: Rows, rows: Rows, *, cross_fitted: bool) -> np.ndarray:
    """Predict `rows` by a ridge regression on `train`, or by five-fold cross-fitting if they are training rows."""
    source = rows if cross_fitted else train
    splits = cross_splits(rows, 5, 0.2) if cross_fitted else [(np.arange(len(train)), np.arange(len(rows)))]
    step = len(train) // MAX_RIDGE_ROWS + 1
    predictions = np.full(len(rows), train.y.mean())
    for training, held_out in splits:
        sample = source[training[::step]]
        ridge = Ridge(penalties=[3.0]).fit(sample, sample, Context()).predictor
        predictions[held_out] = ridge.predict(rows[held_out])[0]
    return predictions


def _backtest_errors(backtests: pd.DataFrame) -> dict[str, float]:
    """Return the model's RMSE in the backtests, and that of the mean of up to equally many labels just before each."""
    periods = [period for _, period in backtests.groupby("backtest")]
    naive = [period["y_true"] - before["y_true"][-len(period) :].mean() for before, period in pairwise(periods)]
    predicted = pd.concat(periods[1:])
    return {"this model": _rmse(predicted["y_pred"] - predicted["y_true"]), "the average": _rmse(pd.concat(naive))}


def permutation_importance(dataset: Dataset, fit: Fit) -> pd.Series:
    """Return, for each column, the RMS change in the predictions when it is shuffled. The largest comes first."""
    places, random = dataset.recipe.encoder.places, np.random.default_rng(0)  # type: ignore[attr-defined]
    rows = dataset.train[
        random.permutation(len(dataset.train))[: np.clip(PERMUTATION_BUDGET // len(places), 100, 1500)]
    ]
    rows, importance = replace(rows, dates=None), {}
    unshuffled = fit.predictor.predict(rows)[0]
    for name, place in places.items():
        x = rows.x.copy()
        x[:, place] = np.roll(x[:, place], 1, axis=0)
        importance[name] = _rmse(fit.predictor.predict(replace(rows, x=x))[0] - unshuffled)
    return pd.Series(importance).sort_values(ascending=False)
