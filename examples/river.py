"""Write the SIMULATED river that `paris example` bundles: `python examples/river.py FOLDER`.

Rain comes in wet spells. The wetter the soil, the more of it runs off, mostly on the next day. The runoff drains
through a quick and a slow linear reservoir, and the gauge errs by 3%. The record ends with the river rising.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = 1000
DELAYS = (0.15, 0.6, 0.25)
"""The shares of a day's runoff that reach the reservoirs on that day and on the next two."""
LAST_RAIN = (6.0, 11.0, 4.0, 17.0)


def simulate(days: int = DAYS, seed: int = 0) -> pd.DataFrame:
    random, dates = np.random.default_rng(seed), pd.date_range(end="2025-02-08", periods=days)
    winter = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365.25)
    rain, runoff, flow = np.zeros((3, days))
    for day in range(days):
        if random.random() < (0.65 if rain[day - 1] else 0.25 + 0.08 * winter[day]):
            rain[day] = round(0.1 + random.gamma(0.75, 8), 1)
    rain[-len(LAST_RAIN) :] = LAST_RAIN
    soil, quick, slow = 40.0, 2.0, 2.0
    for day in range(days):
        runoff[day] = rain[day] * min(soil / 100, 0.9) * random.lognormal(0, 0.2)
        soil = soil * (0.94 + 0.03 * winter[day]) + rain[day] * (1 - min(soil / 100, 0.9))
        inflow = 5 * sum(share * runoff[day - delay] for delay, share in enumerate(DELAYS))
        quick, slow = 0.65 * quick + 0.35 * 0.7 * inflow, 0.98 * slow + 0.02 * 0.3 * inflow
        flow[day] = (quick + slow) * random.lognormal(0, 0.03)
    return pd.DataFrame({"flow": flow.round(2), "date": dates.strftime("%Y-%m-%d"), "rain": rain})


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    simulate().to_csv(folder / "simulated_river.csv", index=False, lineterminator="\n")
