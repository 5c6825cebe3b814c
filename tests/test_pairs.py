"""Every pair of the things that a table may bring, on one simulated law.

Each of them moves the total of the new rows by a fifth or more, or the coverage of a group's, if the fit ignores it.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from paris_lightning import PARISRegressor

FEATURES = ["exposure", "weights", "censoring", "groups", "dates", "text"]
QUICK = {"audit": "none", "ensemble_size": 3, "hidden": (16,), "max_epochs": 15, "backtests": 2}
WORDS = ["the", "roof", "door", "kitchen", "wall", "was", "damaged", "after", "night", "tenant", "called", "garage"]
GROUPS = 50


def simulate(features, rng, count, is_new):
    """The inputs and the true labels. New rows are later, of new groups, more exposed, and more often flooded."""
    table = pd.DataFrame({"size": rng.normal(size=count)})
    means = 100 * np.exp(0.3 * table["size"].to_numpy())
    if "exposure" in features:
        table["years"] = rng.uniform(0.5, 1, count) * (1.5 if is_new else 1)
        means = means * table["years"].to_numpy()
    if "groups" in features:
        shop = rng.integers(0, GROUPS, count)
        levels = 0.4 * ndtri((np.arange(GROUPS) + 0.5) / GROUPS)
        table["shop"] = [f"shop {number + GROUPS * is_new}" for number in shop]
        means = means * np.exp(levels[shop])
    if "dates" in features:
        days = np.sort(rng.integers(1460, 1825, count) if is_new else rng.integers(0, 1460, count))
        table["date"] = pd.Timestamp("2019-01-01") + pd.to_timedelta(days, "D")
        means = means * 1.35 ** (days / 365)
    if "text" in features:
        is_flood = rng.random(count) < (0.8 if is_new else 0.3)
        table["report"] = [" ".join([*rng.choice(WORDS, 7), "flood" if flood else "scratch"]) for flood in is_flood]
        means = means * np.where(is_flood, 2, 1)
    return table, rng.gamma(5, means / 5)


def fit(features, rng):
    table, y = simulate(features, rng, 2400 if {"weights", "censoring"} & set(features) else 1500, is_new=False)
    options = {}
    if "weights" in features:  # a sample with all the large labels, and a third of the others
        chances = np.where(y > np.quantile(y, 0.6), 1, 1 / 3)
        kept = rng.random(len(y)) < chances
        table, y = table[kept], y[kept]
        options["sample_weight"] = 1 / chances[kept]
    if "censoring" in features:
        limits = rng.choice([*np.quantile(y, [0.3, 0.5, 0.7]), np.inf], len(y))
        options["censored"] = y > limits
        y = np.minimum(y, limits)
    model = PARISRegressor(**QUICK, exposure="years" if "exposure" in features else None)
    return model.fit(table, y, **options)


def coverage(distribution, y):
    low, high = distribution.interval(0.9).T
    return np.mean((low <= y) & (y <= high))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
@pytest.mark.parametrize("features", list(combinations(FEATURES, 2)), ids=" and ".join)
def test_the_total_is_right_and_the_intervals_cover(features):
    rng = np.random.default_rng(0)
    model = fit(features, rng)
    table, y = simulate(features, rng, 1500, is_new=True)
    distribution = model.predict_distribution(table)
    assert distribution.mean().sum() == pytest.approx(y.sum(), rel=0.1)
    assert 0.85 <= coverage(distribution, y) <= 0.96
    if "groups" in features:
        totals = pd.Series(y).groupby(table["shop"], sort=False).sum()
        assert coverage(distribution.sum(table["shop"], draws=500), totals) >= 0.8
