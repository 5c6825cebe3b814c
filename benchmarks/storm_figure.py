"""The README's picture of one run's test storm: python benchmarks/storm_figure.py RUN_FOLDER FILE.png"""

import sys
from pathlib import Path

import pandas as pd

from paris_lightning.runs.folder import read_metrics
from paris_lightning.runs.tracking.plot import forecast_figure

run = Path(sys.argv[1])
rows = pd.read_csv(run / "predictions.csv", parse_dates=["time"]).query("-30 <= phase <= 60")
title = f"The storm of {rows['time'][rows['y_true'].idxmin()]:%d %B %Y}, held out from training"
forecast_figure(rows, read_metrics(run), title).savefig(sys.argv[2], dpi=120)
