"""The table studies of docs/results.md, as a markdown summary.

    python benchmarks/tables.py compare TABLES_FOLDER SWEEP_FOLDER
    python benchmarks/tables.py labels TABLES_FOLDER SWEEP_FOLDER

TABLES_FOLDER holds the CSV files of paobranco/DataSets-IR, whose first column is the target.
Finished jobs in SWEEP_FOLDER are skipped.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

TABLES = ["Abalone", "a1", "fuelCons", "cpuSm", "heat"]
METHODS = ["mse", "paris", "denseweight", "smogn", "xgboost"]


def sweep(table: Path, folder: Path, *settings: str) -> pd.DataFrame:
    target = pd.read_csv(table, nrows=0).columns[0]
    fixed = ["data=table", f"data.path={table}", f"data.target={target}", "logger=none", f"hydra.sweep.dir={folder}"]
    subprocess.run([sys.executable, "-m", "paris_lightning", "-m", *fixed, *settings], check=True, stdout=sys.stderr)
    return pd.DataFrame(
        json.loads(file.read_text()) | {"folder": file.parent} for file in folder.glob("*/metrics.json")
    )


def compare(tables: Path, folder: Path) -> None:
    """RMSE overall and in the tail, as means over 5 folds and 3 seeds."""
    grid = [f"method={','.join(METHODS)}", "fold=range(1,6)", "seed=0,1,2", "hydra/launcher=joblib"]
    runs = pd.concat(sweep(tables / f"{name}.csv", folder / name, *grid).assign(table=name) for name in TABLES)
    means = runs.groupby(["method", "table"])[["test/rmse", "test/tail_rmse"]].mean()
    print("| method |", " | ".join(TABLES), "| geometric mean |\n|" + " --- |" * (len(TABLES) + 2))
    print("| mse |", " | ".join(f"{a:.4g} / {b:.4g}" for a, b in means.loc["mse"].loc[TABLES].to_numpy()), "| |")
    for method in METHODS[1:]:
        ratios = (means.loc[method] / means.loc["mse"]).loc[TABLES].to_numpy()
        changes = 100 * (np.vstack([ratios, np.exp(np.log(ratios).mean(0))]) - 1)
        print(f"| {method} |", " | ".join(f"{a:+.1f}% / {b:+.1f}%" for a, b in changes), "|")
    pruned = runs[runs["method"] == "paris"].groupby("table")["pruned_fraction"]
    cells = (f"{pruned.mean()[name]:.0%} ({(pruned.get_group(name) == 0).sum()})" for name in TABLES)
    print("| rows that paris pruned (runs with none) |", " | ".join(cells), "| |")


def labels(tables: Path, folder: Path) -> None:
    """Shift a tenth of the training targets by 2 to 4 standard deviations, and count those found."""
    print("| table | shifted | found | test RMSE, mse | test RMSE, paris |\n|" + " --- |" * 5)
    for name in ("Abalone", "cpuSm", "heat"):
        for way, signs in {"both ways": [-1, 1], "up": [1]}.items():
            rng, place = np.random.default_rng(0), folder / f"{name} {way}"
            table = pd.read_csv(tables / f"{name}.csv").sample(frac=1, random_state=0)
            fifth, target = len(table) // 5, table.columns[0]
            test, val, train = table[:fifth], table[fifth : 2 * fifth], table[2 * fifth :].astype({target: float})
            wrong = rng.choice(len(train), len(train) // 10, replace=False)
            train.iloc[wrong, 0] += rng.uniform(2, 4, len(wrong)) * rng.choice(signs, len(wrong)) * train[target].std()
            place.mkdir(parents=True, exist_ok=True)
            for part, rows in {"train": train, "val": val, "test": test}.items():
                rows.to_csv(place / f"{part}.csv", index=False)
            files = [f"data.{part}_path={place / part}.csv" for part in ("val", "test")]
            runs = sweep(place / "train.csv", place, "method=mse,paris", *files).set_index("method")
            pruning = pd.read_csv(runs["folder"]["paris"] / "pruning.csv")
            found = np.isin(wrong, pruning["row"][pruning["order"] <= 0.2 * len(train)]).mean()
            errors = runs["test/rmse"]
            print(f"| {name} | {way} | {found:.0%} | {errors['mse']:.3g} | {errors['paris']:.3g} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["compare", "labels"])
    parser.add_argument("tables", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    {"compare": compare, "labels": labels}[options.study](options.tables, options.folder)
