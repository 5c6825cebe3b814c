"""Backtests: fit on the past, predict the stretch after it, and learn from that what the future needs."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.auditing.reasons import rounded
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Context, Dataset, Fit, Rows
from paris_lightning.evaluation import scores
from paris_lightning.tables import splits
from paris_lightning.tables.checks import natural_bounds
from paris_lightning.tails import detect_side
from paris_lightning.uncertainty.drift import Backtest, Future, Present

USUAL_COUNT, FEWEST_DATES = 3, 30
SHARE, LEAST_PAST = 0.1, 0.4
"""Each predicts this share of the rows; or less, so that the first still has the second share to learn from."""
MOST_PAST, MOST_LATER, MOST_SHOWN = 40_000, 4000, 3000
"""Of a long table, a backtest learns from and predicts samples, and a sample of the past is kept for the report."""


def cuts(dates: np.ndarray, count: int) -> np.ndarray:
    """The first date of each backtest's future, and then infinity. Only the dates decide them."""
    moments, sizes = np.unique(dates[~np.isnan(dates)], return_counts=True)
    before, share = (np.cumsum(sizes) - sizes) / sizes.sum(), min(SHARE, (1 - LEAST_PAST) / count)
    starts = [len(moments)]
    for step in range(1, count + 1):  # each gets a date, and the first has a past of several
        nearest = int(np.abs(before - (1 - step * share)).argmin())
        starts.append(min(max(nearest, FEWEST_DATES // 3 + count - step), starts[-1] - 1))
    return np.r_[moments[[start for start in starts[:0:-1] if start >= FEWEST_DATES // 3]], np.inf]


def with_future(
    fit: Fit,
    dataset: Dataset,
    learned: Dataset,
    count: int,
    refit: Callable[[Dataset], tuple[Dataset, Fit]],
    context: Context,
) -> Fit:
    """`learned` is the dataset with its doubtful labels bounded, and `refit` fits a like model on a part of it."""
    rows, labels = (own.train if own.trusted_val else Rows.joined([own.train, own.val]) for own in (learned, dataset))
    if rows.dates is None or not count:
        return fit
    name, _, unit = clock = _encoder(dataset).clock
    if (distinct := len(np.unique(rows.dates[~np.isnan(rows.dates)]))) < FEWEST_DATES:
        note = f"The future was not tested: {name} has {distinct} different values, and that takes {FEWEST_DATES}."
        return replace(fit, notes=[*fit.notes, note])
    edges, backtests, models = cuts(rows.dates, count), [], []
    ends = [rows.dates[rows.dates < edge].max() for edge in edges]
    length = float(np.mean(np.diff(ends)))
    for number, (start, end) in enumerate(pairwise(edges), 1):
        context.monitor.status(f"backtest {number} of {len(edges) - 1}")
        later = _sample(labels, (rows.dates >= start) & (rows.dates < end), MOST_LATER)
        past, own = refit(_past(replace(dataset, test=later), _sample(rows, rows.dates < start, MOST_PAST)))
        model: Any = own.predictor
        present = Present.of(
            Rows.joined([past.train, past.val]), length, _encoder(past).clock[1], model.plain, model.law.warp
        )
        predictions, hints = present.hints(past.test, model.plain, model.law)
        law, h = model.law(present.at(past.test), predictions), present.ahead(past.test) / length
        backtests.append(Backtest(replace(past.test, raw=None), h, predictions, hints, law, model.law.warp))
        models.append(model)

    final: Any = fit.predictor
    future = Future.fit(Present.of(rows, length, clock[1], final.plain, final.law.warp), backtests)
    table = _table(labels, future, backtests, models, unit)
    assert fit.validation.predictions is not None
    tested, seen = table[table["backtest"] > 0], fit.validation.predictions - fit.validation.rows(dataset).y
    errors = (rounded(np.sqrt(np.mean(own**2))) for own in (seen, tested["y_pred"] - tested["y_true"]))
    note = "y_pred errs by {} (RMSE) among the dates that it has seen, and by {}".format(*errors)
    note += (
        f" up to {rounded(length)}{unit and ' ' + unit} ahead, in {counted(len(backtests), 'backtest')} along {name}."
    )
    return replace(fit, predictor=replace(final, future=future), backtests=table, notes=[*fit.notes, note])


def _encoder(dataset: Dataset) -> Any:
    return getattr(dataset.recipe, "encoder", dataset.recipe)


def _sample(rows: Rows, mask: np.ndarray, most: int) -> Rows:
    places = np.flatnonzero(mask)
    return rows[np.sort(np.random.default_rng(0).permutation(places)[:most])]


def _past(dataset: Dataset, rows: Rows) -> Dataset:
    """With nothing that was worked out from later rows."""
    splitter: Any = splits.Stratified(rows.y)
    if rows.times is not None:
        splitter = splits.ByTime(rows.times)
    elif rows.groups is not None and len(pd.unique(rows.groups)) > 1:
        splitter = splits.ByGroup(rows.y, pd.factorize(rows.groups)[0])
    else:
        rows = replace(rows, groups=None)
    validates = splitter.validation(np.arange(len(rows)), splits.VAL_SHARE)
    found = {"side": detect_side(rows.y), "bounds": natural_bounds(rows.y)}
    again: dict[str, Any] = {name: found[name] for name in dataset.detected}
    return replace(dataset, trusted_val=False, backtests=0, **again).with_rows(rows[~validates], rows[validates])


def _table(rows: Rows, future: Future, backtests: list[Backtest], models: list[Any], unit: str) -> pd.DataFrame:
    """backtests.csv. Its backtest 0 is a sample of the rows before the first."""
    first = min(own.rows.dates.min() for own in backtests if own.rows.dates is not None)
    past = _sample(rows, rows.dates < first, MOST_SHOWN)
    parts = [pd.DataFrame({"backtest": 0, "row": past.info["row"], "time": past.dates, "y_true": past.y})]
    for number, (own, model) in enumerate(zip(backtests, models, strict=True), 1):
        law = future.opened(own.law, own.h, own.hints)
        columns = {"backtest": number, "row": own.rows.info["row"], "time": own.rows.dates, "y_true": own.rows.y}
        columns["y_pred"] = model.adjust(future.moved(own.predictions, own.hints, own.warp))
        columns["y_low"], columns["y_high"] = law.interval(0.9).T
        parts.append(pd.DataFrame(columns | {"crps": scores.crps(law.quantile(scores.LEVELS), own.rows.y)}))
    table = pd.concat(parts).sort_values(["time", "row"], ignore_index=True)
    return table.assign(time=pd.to_datetime((table["time"] * 86_400).round(), unit="s")) if unit else table
