"""The simulated inputs. Each table's first column is its target, `y`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

HORIZON = 7
WORDS = 3000


def table(rows, numbers=10, categories=0, prose=False, seed=0):
    """A long-tailed target of skewed, correlated numbers with some missing values, and of two short categories."""
    law, rng = np.random.default_rng(numbers), np.random.default_rng([seed, rows])
    x = rng.normal(size=(rows, numbers)) + 0.6 * rng.normal(size=(rows, 3)) @ law.normal(size=(3, numbers))
    x /= x.std(0)
    slopes = law.normal(size=numbers) / np.arange(1, numbers + 1)
    level = 0.3 * x @ slopes + 0.3 * np.sin(2 * x[:, 0]) + 0.2 * x[:, 1] * (x[:, 2] > 0)
    x[:, ::3] = np.exp(x[:, ::3])
    x[:, 4::5] = np.where(rng.random(x[:, 4::5].shape) < 0.05, np.nan, x[:, 4::5])
    frame = pd.DataFrame(x.round(3)).add_prefix("x")
    for name, count in {"source": 8, "kind": 5, "product": categories}.items():
        if count:
            codes = (count * rng.random(rows) ** 2).astype(int)
            frame[name] = [f"{name} {code}" for code in codes]
            level += 0.2 * law.normal(size=count)[codes]
    if prose:
        vocabulary = np.array(["".join(letters) for letters in law.choice(list("adeiklmnoprstu"), (WORDS, 6))])
        words = (WORDS * rng.random((rows, 12)) ** 4).astype(int)
        frame["note"] = [" ".join(line) for line in vocabulary[words]]
        level += 0.08 * law.normal(size=WORDS)[words].sum(1)
    frame.insert(0, "y", (100 * np.exp(level + 0.2 * rng.normal(size=rows))).round(2))
    return frame


def policies(rows, seed=0):
    """The costs of rare, lognormal claims, whose number is proportional to an exposure."""
    frame, rng = table(rows, seed=seed), np.random.default_rng([seed, rows, 1])
    exposure = rng.uniform(0.1, 1, rows).round(2)
    claims = rng.poisson(0.2 * exposure * np.sqrt(frame["y"] / 100))
    frame["y"] = (claims * rng.lognormal(7, 1.1, rows)).round()
    frame.insert(1, "exposure", exposure)
    return frame


def panel(series, days):
    """Daily counts of many sizes, with a weekly season and a wandering level."""
    rng, shape = np.random.default_rng(series), (series, days)
    weekly = rng.normal(0, 0.2, (series, 7))[:, np.arange(days) % 7]
    level = rng.normal(4, 0.8, (series, 1)) + rng.normal(0, 0.02, shape).cumsum(axis=1)
    return pd.DataFrame(
        {
            "y": rng.poisson(np.exp(level + weekly + rng.normal(0, 0.15, shape))).ravel(),
            "series": np.repeat([f"shop {number}" for number in range(series)], days),
            "date": np.tile(pd.date_range("2022-01-01", periods=days), series),
        }
    )


INPUTS = {
    "2k rows": partial(table, 2000),
    "20k rows": partial(table, 20_000),
    "200k rows": partial(table, 200_000),
    "2k rows, wide": partial(table, 2000, numbers=118),
    "5k rows, 1,000 categories": partial(table, 5000, categories=1000),
    "5k rows, prose": partial(table, 5000, prose=True),
    "5k rows, numbers only": lambda: table(5000).select_dtypes("number"),
    "10k policies": partial(policies, 10_000),
    "100k policies": partial(policies, 100_000),
    "200k policies": partial(policies, 200_000, seed=1),
    "5 series": partial(panel, 5, 700),
    "50 series": partial(panel, 50, 700),
}


def file_of(name):
    """The input as a file in the working folder, which is written on first use."""
    file = Path(f"{name}.csv")
    if not file.exists():
        INPUTS[name]().to_csv(file, index=False)
    return file
