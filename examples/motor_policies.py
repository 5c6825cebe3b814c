"""Write the SIMULATED motor policies that `paris example` bundles: `python examples/motor_policies.py FOLDER`.

Claims arrive as a Poisson process whose rate depends on the driver's age, the region and the engine's power. Young
drivers of powerful cars claim more often than either input alone would say. The cost of a claim is log-normal, and
rises with the power. The colour has no effect.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

POLICIES = 6000
REGIONS = {"city": 1.5, "town": 1.0, "country": 0.7}
"""The factor by which each region multiplies the rate of claims."""
CLAIM_SIGMA = 0.8
NEW_POLICIES = pd.DataFrame(
    {
        "age": [21, 21, 45, 45, 70],
        "region": ["city", "city", "town", "city", "country"],
        "power": [130, 130, 75, 110, 55],
        "colour": ["red", "red", "grey", "black", "white"],
        "years": [1, 0.5, 1, 1, 1],
    }
)


def claims_per_year(policies: pd.DataFrame) -> pd.Series:
    youth = np.exp(-(policies["age"] - 18) / 8)
    return 0.16 * policies["region"].map(REGIONS) * (1 + youth * np.where(policies["power"] > 100, 5.0, 1.5))


def mean_claim(policies: pd.DataFrame) -> pd.Series:
    return 1500 * (policies["power"] / 80) ** 0.7


def simulate(count: int = POLICIES, seed: int = 0) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    policies = pd.DataFrame(
        {
            "age": (18 + 67 * random.beta(1.3, 2.0, count)).astype(int),
            "region": random.choice(list(REGIONS), count, p=[0.3, 0.4, 0.3]),
            "power": (5 * np.round(random.lognormal(np.log(16), 0.33, count))).astype(int),
            "colour": random.choice(["black", "grey", "red", "white"], count),
            "years": np.where(random.random(count) < 0.6, 1, random.uniform(0.05, 1, count)).round(2),
        }
    )
    owners = np.repeat(np.arange(count), random.poisson(claims_per_year(policies) * policies["years"]))
    costs = mean_claim(policies).to_numpy()[owners] * random.lognormal(-(CLAIM_SIGMA**2) / 2, CLAIM_SIGMA, len(owners))
    return policies.assign(cost=np.bincount(owners, costs, count).round().astype(int))


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    simulate().to_csv(folder / "simulated_policies.csv", index=False, lineterminator="\n")
    NEW_POLICIES.to_csv(folder / "simulated_new_policies.csv", index=False, lineterminator="\n")
    premiums = claims_per_year(NEW_POLICIES) * mean_claim(NEW_POLICIES) * NEW_POLICIES["years"]
    print("The true expected costs of the new policies:", ", ".join(f"{premium:.0f}" for premium in premiums))
