"""The general forecaster on hourly Dst: python benchmarks/series_dst.py DATA_FOLDER

Like the special one of hourly.py, it learns from the years up to 2014, and is scored on every hour of 2015 to 2018. It
gets Dst and the measured solar wind, and no physics. Its scores are printed beside those in results/hourly.csv.
"""

import sys
import warnings
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd

from paris_lightning import PARISForecaster
from paris_lightning.spaceweather.files.loading import find_files, read_series
from paris_lightning.spaceweather.series import DRIVERS
from paris_lightning.uncertainty import scores

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = read_series(find_files(Path(sys.argv[1], "omni"), range(1998, 2019)))[[*DRIVERS, "dst"]].reset_index()
    model = PARISForecaster(6, time="time").fit(table[table["time"] < "2015"], "dst")
    rows, _ = model.recipe_.new_rows(model.recipe_.read_frame(table[table["time"] >= "2014"]), "2015-01-01")
    rows = rows[np.flatnonzero(rows.info["horizon"].isin([1, 3, 6]) & ~np.isnan(rows.y))]
    means, _, distribution = model.model_.answer(rows)
    low, high = distribution.interval().T
    lines = {"rmse": (means - rows.y) ** 2, "crps": scores.crps(distribution.quantile(scores.LEVELS), rows.y)}
    general = pd.DataFrame(lines | {"covered": (low <= rows.y) & (rows.y <= high)}).groupby(rows.info["horizon"]).mean()
    general["rmse"] **= 0.5
    special = pd.read_csv(Path(__file__).with_name("results") / "hourly.csv").query("name == 'ours'")
    both = general.join(special.set_index("hours ahead")[list(general)], rsuffix="_special")
    study.publish("series_dst", both)
    print(both.round(3).to_string())
