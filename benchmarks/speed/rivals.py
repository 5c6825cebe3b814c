"""A rival as its user would run it: python rivals.py RIVAL FILE. It prints the seconds of the fit alone."""

import sys
import time

import numpy as np
import pandas as pd
from inputs import HORIZON

WORD_COLUMNS = 300


def catboost(table):
    """Prose is given to it as counts of the commonest words, since its own `text_features` take far longer."""
    from catboost import CatBoostRegressor

    x = table.drop(columns="y")
    if "note" in x:
        words = x.pop("note").str.get_dummies(" ")
        x = x.join(words[words.sum().nlargest(WORD_COLUMNS).index])
    categories = list(x.select_dtypes(exclude="number"))
    model = CatBoostRegressor(thread_count=1, cat_features=categories, verbose=0, allow_writing_files=False)
    return lambda: model.fit(x, table["y"])


def lightgbm_rate(table):
    import claims_peers
    import lightgbm  # noqa: F401  # so that the import is not timed

    return lambda: claims_peers.lightgbm(table, table[:1], power=1.5)


def lightgbm_series(table):
    import lightgbm  # noqa: F401
    import series_peers

    table["date"] = pd.to_datetime(table["date"])
    last_origin = table["date"].max() - pd.Timedelta(days=1)
    return lambda: series_peers.lightgbm(table, last_origin, "D", HORIZON, [], [0.5])


def pandas_io(table):
    """With the index, it writes seven columns, as `paris predict` does."""
    return lambda: pd.DataFrame(np.random.default_rng(0).random((len(table), 6))).to_csv("written.csv")


if __name__ == "__main__":
    work = globals()[sys.argv[1]](pd.read_csv(sys.argv[2]))
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start)
