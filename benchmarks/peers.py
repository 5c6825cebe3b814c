"""The rivals' distributions. Each takes training inputs, labels and new inputs, and gives quantiles at `levels`."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

CATBOOST_LEVELS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995]


def text_columns(x):
    return [name for name, column in x.items() if column.dtype.kind not in "fiub"]


def _numbers(x, new):
    """Categories as one column each, and gaps at the training median."""
    both = pd.get_dummies(pd.concat([x, new]), columns=text_columns(x), dtype=float)
    both = both.fillna(both[: len(x)].median()).fillna(0).to_numpy(float)
    return both[: len(x)], both[len(x) :]


def catboost(x, y, new, levels):
    from catboost import CatBoostRegressor

    loss = f"MultiQuantile:alpha={','.join(map(str, CATBOOST_LEVELS))}"
    model = CatBoostRegressor(
        loss_function=loss, thread_count=1, cat_features=text_columns(x), verbose=0, allow_writing_files=False
    )
    knots = np.sort(model.fit(x, y).predict(new), axis=1)
    return np.array([np.interp(ndtri(levels), ndtri(CATBOOST_LEVELS), row) for row in knots])


def forest(x, y, new, levels):
    from quantile_forest import RandomForestQuantileRegressor

    x, new = _numbers(x, new)
    model = RandomForestQuantileRegressor(min_samples_leaf=5, max_samples_leaf=None, max_features=0.5, random_state=0)
    return model.fit(x, y).predict(new, quantiles=list(levels), weighted_leaves=True)
