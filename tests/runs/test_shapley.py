from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.shapley import shapley_values

PLACES = {"a": slice(0, 1), "b": slice(1, 3), "c": slice(3, 4)}
TRAIN, ROW = np.random.default_rng(0).normal(size=(400, 4)), np.array([[1.5, -1, 2, 0.5]])


def rows(x, **more):
    return Rows(x, np.zeros(len(x)), pd.DataFrame(index=range(len(x))), **more)


def test_an_additive_model_gets_its_own_terms():
    def terms(x):
        return np.c_[x[:, 0] ** 2, x[:, 1] * x[:, 2], 0 * x[:, 3]]

    result = shapley_values(lambda rows: terms(rows.x).sum(1), rows(ROW), rows(TRAIN), PLACES)
    np.testing.assert_allclose(result.parts, terms(ROW)[0] - terms(TRAIN).mean(0), atol=1e-12)
    assert result.factors is None


def test_interactions_are_shared_as_by_every_permutation():
    def mean(x):
        return x[:, 0] * np.exp(x[:, 1] / 2) * (1 + x[:, 3]) + x[:, 2]

    exact = dict.fromkeys(PLACES, 0.0)
    for order in permutations(PLACES):
        x = TRAIN.copy()
        for name in order:
            before = mean(x).mean()
            x[:, PLACES[name]] = ROW[:, PLACES[name]]
            exact[name] += (mean(x).mean() - before) / 6
    result = shapley_values(lambda rows: mean(rows.x), rows(ROW), rows(TRAIN), PLACES)
    np.testing.assert_allclose(result.parts, list(exact.values()), atol=0.03)
    assert result.baseline + result.parts.sum() == pytest.approx(mean(ROW)[0], abs=1e-12)


def test_a_rate_is_explained_at_the_rows_own_exposure():
    def mean(rows):
        return rows.exposure * np.exp(rows.x[:, 0] / 2)

    train = rows(TRAIN, exposure=np.linspace(0.1, 2, 400))
    year, month = (shapley_values(mean, rows(ROW, exposure=np.array([years])), train, PLACES) for years in (1, 1 / 12))
    np.testing.assert_allclose(year.parts, 12 * month.parts)
    assert year.baseline == pytest.approx(mean(train).sum() / train.exposure.sum(), rel=0.01)
    assert year.factors.tolist() == pytest.approx([np.exp(0.75) / year.geometric_baseline, 1, 1])


def test_the_date_goes_with_its_column():
    row, train = rows(ROW, dates=np.array([10.0])), rows(TRAIN, dates=np.zeros(400))
    assert shapley_values(lambda rows: rows.dates, row, train, PLACES, "c").parts.tolist() == [0, 0, 10]
