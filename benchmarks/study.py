"""What the table studies share: the tables, and fitting one of their folds."""

import tempfile
import time
from pathlib import Path

from resumable import geometric, markdown, publish, results, run_missing  # noqa: F401  # first, since it sets the threads

# isort: split
import pandas as pd
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate

from paris_lightning.basics.defaults import CONF
from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Context, Monitor
from paris_lightning.runs.experiment import pipeline_of
from paris_lightning.runs.writing import write_results

TUNED_ON = ["Abalone", "california", "concrete", "cpuSm", "diamonds", "fuelCons", "sulfur", "wages"]
HELD_OUT = ["a1", "bike", "elevators", "house16H", "rain"]
"""Fixed before any tuning."""
NO_MEAN = "heat"
MOST_ROWS = 9000


def composed(*settings):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return compose("config", ["data=table", *settings])


def load(tables, name, fold):
    """One fold of a table, or of a seeded sample of it. Its target is its first column."""
    table = pd.read_csv(tables / f"{name}.csv")
    table = table.sample(MOST_ROWS, random_state=0) if len(table) > MOST_ROWS else table
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(file := Path(folder, f"{name}.csv"), index=False)
        return instantiate(composed().data, path=file, target=table.columns[0], _convert_="all").load(fold, Monitor())


def errors(dataset, predictions):
    squares = (predictions - dataset.test.y) ** 2
    return {"rmse": squares.mean() ** 0.5, "tail": squares[in_tail(dataset.test.y, TAIL, dataset.side)].mean() ** 0.5}


def ours(dataset, settings, method=None):
    """As a run with these settings would do it. The scores, the rows as it saw them, and the fit."""
    config = composed(*settings.split())
    pipeline, start = pipeline_of(config, method), time.process_time()
    dataset, fit = pipeline.fit(dataset, Context())
    seconds = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        metrics, table = write_results(Path(folder), fit, dataset, 0.9)
    inside = table["y_true"].between(table["y_low"], table["y_high"])
    extreme = inside[in_tail(table["y_pred"].to_numpy(), TAIL, dataset.side)].mean()
    more = {"seconds": seconds, "pruned": metrics["pruned_fraction"], "covered": inside.mean(), "extreme": extreme}
    more["flagged"] = metrics.get("n_wrong", 0) / (metrics["n_train"] + metrics["n_val"] + metrics.get("n_wrong", 0))
    return errors(dataset, table["y_pred"].to_numpy()) | more, dataset, fit


def for_peers(rows):
    """The columns as the file has them, and the names of those that hold text."""
    text = [name for name, column in rows.raw.items() if isinstance(column.dtype, pd.CategoricalDtype)]
    return rows.raw.astype(dict.fromkeys(text, str)), text


def catboost(dataset, rows=None, threads=1):
    from catboost import CatBoostRegressor

    rows = dataset.pooled() if rows is None else rows
    (x, text), start = for_peers(rows), time.process_time()
    model = CatBoostRegressor(thread_count=threads, cat_features=text, verbose=0, allow_writing_files=False)
    model.fit(x, rows.y)
    return {"seconds": time.process_time() - start} | errors(dataset, model.predict(for_peers(dataset.test)[0]))
