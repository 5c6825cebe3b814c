"""Write a simulated table of flats, with some prices mistyped: python examples/dirty_table.py FILE.csv"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

rng, count = np.random.default_rng(0), 3000
flats = pd.DataFrame(
    {
        "district": rng.choice(["north", "centre", "harbour"], count, p=[0.6, 0.3, 0.1]),
        "area": rng.lognormal(4.2, 0.45, count).round(),
        "floor": rng.integers(0, 12, count),
        "built": rng.integers(1900, 2025, count),
    }
)
rate = flats["district"].map({"north": 2.5, "centre": 4.0, "harbour": 7.5}) * (1 + 0.02 * flats["floor"])
flats["price"] = (rate * flats["area"] * rng.lognormal(0, 0.1, count)).round(1)
mistyped = rng.choice(count, 30, replace=False)
flats.loc[mistyped, "price"] = (flats["price"][mistyped] * rng.choice([10, 0.1, 100], 30)).round(2)

file = Path(sys.argv[1])
file.parent.mkdir(parents=True, exist_ok=True)
flats.to_csv(file, index=False)
print(f"Wrote {count:,} SIMULATED flats to {file}, with {len(mistyped)} planted typos.")
