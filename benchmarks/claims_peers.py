"""The peers of claims.py. A table's first column is the target, and its second the exposure."""

import numpy as np
import pandas as pd
from sklearn.metrics import mean_tweedie_deviance


def glm(train, test, power):
    from sklearn.compose import make_column_selector, make_column_transformer
    from sklearn.linear_model import TweedieRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, QuantileTransformer, SplineTransformer

    splines = make_pipeline(QuantileTransformer(n_quantiles=100), SplineTransformer(n_knots=5, degree=2))
    columns = make_column_transformer(
        (splines, make_column_selector(dtype_include="number")),
        (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_exclude="number")),
        sparse_threshold=0,
    )
    x, new = columns.fit_transform(train.iloc[:, 2:]), columns.transform(test.iloc[:, 2:])
    weights = train["exposure"].to_numpy(float)
    average = train.iloc[:, 0].sum() / weights.sum()
    rates, checked = train.iloc[:, 0].to_numpy() / weights / average, np.arange(len(x)) % 5 == 0

    def fitted(penalty, rows):
        model = TweedieRegressor(power=power, link="log", alpha=penalty, solver="newton-cholesky")
        return model.fit(x[rows], rates[rows], sample_weight=weights[rows])

    def loss(penalty):
        predicted = fitted(penalty, ~checked).predict(x[checked])
        return mean_tweedie_deviance(rates[checked], predicted, sample_weight=weights[checked], power=power)

    return average * fitted(min(np.geomspace(1e-5, 1, 6), key=loss), slice(None)).predict(new) * test["exposure"]


def lightgbm(train, test, power):
    import lightgbm

    both = pd.concat([train, test]).iloc[:, 2:]
    both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category"))
    x, weights = both[: len(train)], (train["exposure"] / train["exposure"].mean()).to_numpy()
    rates = (train.iloc[:, 0] / train["exposure"] * train["exposure"].sum() / train.iloc[:, 0].sum()).to_numpy()
    settings = {"objective": "poisson"} if power == 1 else {"objective": "tweedie", "tweedie_variance_power": power}
    settings |= {"num_leaves": 8, "learning_rate": 0.05, "verbose": -1, "num_threads": 1}
    total = np.zeros(len(both))
    for part in range(5):
        held = np.arange(len(x)) % 5 == part
        learned, checked = (lightgbm.Dataset(x[rows], rates[rows], weight=weights[rows]) for rows in (~held, held))
        stop = lightgbm.early_stopping(50, verbose=False)
        total += lightgbm.train(settings, learned, 2000, [checked], callbacks=[stop]).predict(both)
    level = train.iloc[:, 0].sum() / (total[: len(train)] @ train["exposure"])
    return level * total[len(train) :] * test["exposure"]
