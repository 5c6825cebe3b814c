"""The time and the memory to fit and to forecast a simulated panel of daily sales, at two sizes.

    python benchmarks/series_speed.py                         1,000 series of 100 days, and of 1,000 days
    python benchmarks/series_speed.py --days 100 method=ridge  one size, with further settings of `paris run`

Both commands run as a user would run them, so their times include starting Python and reading the file.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd


def simulated_panel(series: int, days: int) -> pd.DataFrame:
    """Counts of many sizes, with a weekly season, a wandering level, and promotions that are known a week ahead."""
    random, shape = np.random.default_rng(0), (series, days + 7)
    promotion = random.random(shape) < 0.1
    weekly = random.normal(0, 0.2, (series, 7))[:, np.arange(shape[1]) % 7]
    level = random.normal(3, 1.2, (series, 1)) + random.normal(0, 0.02, shape).cumsum(axis=1)
    sales = random.poisson(np.exp(level + weekly + 0.5 * promotion + random.normal(0, 0.2, shape))).astype(float)
    sales[:, days:] = np.nan
    return pd.DataFrame(
        {
            "shop": np.repeat([f"shop {number}" for number in range(series)], shape[1]),
            "date": np.tile(pd.date_range("2022-01-01", periods=shape[1]), series),
            "promotion": promotion.ravel().astype(int),
            "sales": sales.ravel(),
        }
    )


def measured(folder: str, *arguments: str) -> str:
    """Run `paris` with these arguments, and give its seconds, its processor seconds and its peak memory."""
    command, start = [sys.executable, "-c", "from paris_lightning.command import main; main()"], time.perf_counter()
    with subprocess.Popen([*command, *arguments], cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"paris {arguments[0]} failed")
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return f"{time.perf_counter() - start:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} of CPU), {gigabytes:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--days", type=int, action="append", help="the length of each series (default: 100 and 1000)")
    parser.add_argument("settings", nargs="*")
    options = parser.parse_intermixed_args()
    run = "data=table data.path=panel.csv data.target=sales data.horizon=7 data.series=[shop] data.known=[promotion]"
    run += " experiment=fit"
    print("| simulated rows | fit | `paris predict` |\n| --- | --- | --- |")
    for days in options.days or (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            simulated_panel(options.series, days).to_csv(Path(folder, "panel.csv"), index=False)
            fit = measured(
                folder, "run", *run.split(), "fold=all", "logger=none", "hydra.run.dir=run", *options.settings
            )
            forecast = measured(folder, "predict", "run", "panel.csv", "--output", "forecast.csv")
        print(f"| {options.series * days:,} | {fit} | {forecast} |", flush=True)


if __name__ == "__main__":
    main()
