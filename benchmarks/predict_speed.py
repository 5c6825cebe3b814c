"""`paris predict` beside pandas: python benchmarks/predict_speed.py DATA_FOLDER

The model is the default fit of `elevators`, which has 18 inputs. 200,000 of its rows are drawn, with 1% of noise.
Each side is a fresh process on one thread, so the times include starting Python. Run nothing else meanwhile.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import alternate

ROWS, FEW_ROWS = 200_000, 5
PARIS = Path(sys.executable).with_name("paris")
READ_AND_WRITE = """
import numpy, pandas
table = pandas.read_csv("many.csv")
pandas.DataFrame(numpy.random.default_rng(0).random((len(table), 6))).to_csv("written.csv")
"""
"""With the index, that makes seven columns. Ours are also six of floats and one of row numbers."""

if __name__ == "__main__":
    table = pd.read_csv(Path(sys.argv[1], "tables/elevators.csv"))
    inputs = table.iloc[:, 1:].sample(ROWS, replace=True, random_state=0)
    inputs = (inputs * np.random.default_rng(0).normal(1, 0.01, inputs.shape)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        table.sample(9000, random_state=0).to_csv(Path(folder, "train.csv"), index=False)
        inputs.to_csv(Path(folder, "many.csv"), index=False, float_format="%.5g")
        inputs[:FEW_ROWS].to_csv(Path(folder, "few.csv"), index=False)
        run = partial(
            subprocess.run, cwd=folder, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        run([PARIS, "fit", "train.csv", "--target", table.columns[0], "--output", "run"])
        for rows, file, rival in ((ROWS, "many.csv", READ_AND_WRITE), (FEW_ROWS, "few.csv", "import pandas")):
            commands = [PARIS, "predict", "run", file, "--output", "predicted.csv"], [sys.executable, "-c", rival]
            (ours, theirs), _ = alternate(*(partial(run, command) for command in commands))
            print(f"{rows:,} rows: {ours:.2f} s, against {theirs:.2f} s for pandas: {ours / theirs:.2f} times as long")
