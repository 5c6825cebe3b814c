"""What there is to say about one fitted model, from its held-out rows."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Dataset, Fit
from paris_lightning.methods.linear import Ridge
from paris_lightning.tables.splits import cross_splits
from paris_lightning.tails import TAIL, in_tail

MOST_ROWS, SHUFFLED = 50_000, 30_000
"""The line learns from so many rows, and so many are predicted with one input shuffled."""


def _rmse(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def errors(dataset: Dataset, fit: Fit) -> pd.DataFrame:
    """The RMSE of the model and of two simple rivals: on the held-out rows, in their tail, and in the backtests."""
    checked, train = fit.validation, dataset.train
    rows, step = checked.rows(dataset), len(train) // MOST_ROWS + 1
    splits = [(np.arange(len(train)), np.arange(len(rows)))] if checked.held is None else cross_splits(rows, 5, 0.2)
    line = np.full(len(rows), train.y.mean())
    for own, held in splits:
        learned = (train if checked.held is None else rows)[own[::step]]
        line[held] = Ridge(penalties=[3.0]).fit(learned, learned, Context()).predictor.predict(rows[held])[0]
    guesses = {"this model": checked.predictions, "a straight line": line, "the average": train.y.mean()}
    misses, tail = {name: own - rows.y for name, own in guesses.items()}, in_tail(rows.y, TAIL, dataset.side)
    table = {"held out": {name: _rmse(own) for name, own in misses.items()}}
    if tail.any():
        table["rarest tenth"] = {name: _rmse(own[tail]) for name, own in misses.items()}
    if fit.backtests is not None:
        parts = [own for _, own in fit.backtests.groupby("backtest")]
        latest = [later["y_true"] - before["y_true"][-len(later) :].mean() for before, later in pairwise(parts)]
        later = pd.concat(parts[1:])
        table["ahead"] = {
            "this model": _rmse(later["y_pred"] - later["y_true"]),
            "the average": _rmse(pd.concat(latest)),
        }
    return pd.DataFrame(table)


def influence(dataset: Dataset, fit: Fit) -> pd.Series:
    """For each column, by how much the predictions move (RMS) when its values are shuffled among the rows."""
    places, random = dataset.recipe.encoder.places, np.random.default_rng(0)  # type: ignore[attr-defined]
    rows = dataset.train[random.permutation(len(dataset.train))[: np.clip(SHUFFLED // len(places), 100, 1500)]]
    rows, moves = replace(rows, dates=None), {}
    plain = fit.predictor.predict(rows)[0]
    for name, place in places.items():
        x = rows.x.copy()
        x[:, place] = np.roll(x[:, place], 1, axis=0)
        moves[name] = _rmse(fit.predictor.predict(replace(rows, x=x))[0] - plain)
    return pd.Series(moves).sort_values(ascending=False)
