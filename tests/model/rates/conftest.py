import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def policies():
    """Simulated policies: their inputs, Poisson numbers of claims, lognormal costs, and the expected numbers."""

    def simulate(count, seed=0, rate=0.5):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(
            {
                "age": rng.uniform(18, 80, count).round(1),
                "zone": rng.choice(list("abc"), count),
                "years": rng.uniform(0.1, 1, count).round(3),
            }
        )
        expected = (rate * table["years"] * np.exp((50 - table["age"]) / 40 + (table["zone"] == "a") / 2)).to_numpy()
        claims = rng.poisson(expected)
        costs = np.bincount(np.repeat(np.arange(count), claims), rng.lognormal(7, 1, claims.sum()), count)
        return table, claims, costs.round(2), expected

    return simulate
