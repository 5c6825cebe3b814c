"""The simulated storms beside the real ones: python benchmarks/simulator.py OMNI_FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.spaceweather import physics, storms
from paris_lightning.spaceweather.files.loading import find_files, read_series
from paris_lightning.spaceweather.series import DRIVERS, forward_fill
from paris_lightning.spaceweather.simulator import simulate


def statistics(series):
    dst, wind = series["dst"].to_numpy(), forward_fill(series[DRIVERS])
    peaks = storms.find_peaks(dst, 100)
    strong, formula = peaks[:21], np.r_[0, physics.obrien_dst(wind)[:-1]]

    def before(name, hours):
        return wind[name].to_numpy()[strong[:, None] - np.arange(hours)]

    hours = peaks[:, None] + np.arange(-storms.BEFORE, storms.AFTER + 1)
    return {
        "Dst: median, 1st percentile": np.nanpercentile(dst, [50, 1]),
        "peaks of rank 1, 21 and 100": dst[peaks[[0, 20, 99]]],
        "% of the peak left after 72 h": [100 * np.mean(dst[peaks + 72] / dst[peaks])],
        "strong storms: lowest Bz, highest speed and density": np.median(
            [before("bz", 12).min(1), before("speed", 12).max(1), before("density", 12).max(1)], axis=1
        ),
        "strong storms: hours with Bz under −10": [np.median((before("bz", 36) < -10).sum(1))],
        "strong storms: % of the peak that `obrien` forecasts": [100 * np.median(formula[strong] / dst[strong])],
        "RMSE of `obrien` in all storms": [np.sqrt(np.mean((formula - dst)[hours] ** 2))],
        "% correlation of Bz with the hour before": [100 * series["bz"].autocorr()],
    }


if __name__ == "__main__":
    sources = {"OMNI": read_series(find_files(Path(sys.argv[1])))}
    sources |= {f"`data.simulator={version}`": simulate(21, 0, version) for version in (2, 1)}
    table = pd.DataFrame({name: statistics(series) for name, series in sources.items()})
    print("|", *(f"| {name}" for name in table), "|\n" + "| --- " * 4 + "|")
    for label, cells in table.iterrows():
        print("|", label, *("| " + ", ".join(f"{v:.0f}" for v in cell).replace("-", "−") for cell in cells), "|")
