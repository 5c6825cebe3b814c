"""Dst on every hour of 2015 to 2018: python benchmarks/hourly.py DATA_FOLDER RESULTS_FOLDER

It trains both forecasters on the years up to 2014, unless RESULTS_FOLDER has those runs. DATA_FOLDER holds omni/,
and NOAA's saved feeds in swpc/. The scores go to results/hourly.csv, and the reliability to results/reliability.csv.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import study  # first, since it sets the threads

# isort: split
import numpy as np
import pandas as pd

from paris_lightning.predict import predict
from paris_lightning.runs.model_file import load_model
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.files.loading import find_files, read_any, read_series
from paris_lightning.spaceweather.rows import positions
from paris_lightning.spaceweather.series import DRIVERS, forward_fill
from paris_lightning.uncertainty import scores

THRESHOLDS, PROMISES = (-50, -100), [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
LEVELS = np.r_[scores.LEVELS, 0.05, 0.95]


def rival(series, ahead):
    """A ridge regression with its own errors, scaled by a linear fit of their size. Trained up to 2014."""
    wind = forward_fill(series[[*DRIVERS, "dst"]])
    parts = physics.vbs(wind), np.sqrt(physics.pressure(wind)), physics.newell(wind), physics.obrien_state(wind)
    hourly = pd.DataFrame(np.column_stack([wind, *parts]))
    x = np.hstack(
        [hourly.shift(back).bfill() for back in range(4)] + [hourly.ewm(halflife=own).mean() for own in (6, 24, 200)]
    )
    y = series["dst"].shift(-ahead).to_numpy()
    train = (series.index + pd.Timedelta(hours=ahead)).year <= 2014
    x = np.column_stack([(x - x[train].mean(0)) / x[train].std(0), np.ones(len(x))])
    solved = np.linalg.inv(x[train].T @ x[train] + 10 * np.eye(x.shape[1]))
    centre = x @ (solved @ (x[train].T @ y[train]))
    errors = (y - centre)[train]
    width = (x @ (solved @ (x[train].T @ np.abs(errors)))).clip(0.3 * np.abs(errors).mean())
    return centre, width, np.sort(errors / width[train])


def losses(y, point, quantiles, chances):
    """For each hour. Dst is whole, and a storm is a value under the threshold."""
    low, high = quantiles[:, -2:].T
    table = pd.DataFrame({"rmse": (point - y) ** 2, "bias": point - y, "crps": scores.crps(quantiles[:, :-2], y)})
    table["interval"], table["covered"] = scores.interval_score(low, high, y), (low <= y) & (y <= high)
    table["covered_stormy"] = table["covered"].astype(float).where(point <= np.quantile(point, 0.02))
    return table.assign(**{f"brier{own}": (chances[own] - (y < own)) ** 2 for own in THRESHOLDS}).astype(float)


def summed(tables, weeks):
    """Each score, and 95% intervals from resampling whole weeks for the ratios to the rival and the skills."""
    counts = np.random.default_rng(0).multinomial(size := weeks.max() + 1, np.ones(size) / size, 2000)
    totals = {name: np.vstack([np.ones(size), counts]) @ own.groupby(weeks).sum() for name, own in tables.items()}
    lines = {}
    for name, own in tables.items():
        ratios = {"crps_ratio": totals[name]["crps"] / totals["rival"]["crps"]}
        ratios["rmse_ratio"] = (totals[name]["rmse"] / totals["rival"]["rmse"]) ** 0.5
        ratios |= {f"skill{t}": 1 - totals[name][f"brier{t}"] / totals["persistence"][f"brier{t}"] for t in THRESHOLDS}
        lines[name] = dict(own.mean()) | {"rmse": own["rmse"].mean() ** 0.5}
        for score, values in ratios.items():
            lines[name] |= {
                score: values[0],
                f"{score}_low": values.quantile(0.025),
                f"{score}_high": values.quantile(0.975),
            }
    return pd.DataFrame(lines).T


def reliability(y, chances):
    lines = pd.concat({own: pd.DataFrame({"promised": chances[own], "happened": y < own}) for own in THRESHOLDS})
    groups = lines.groupby([lines.index.get_level_values(0), pd.cut(lines["promised"], PROMISES, include_lowest=True)])
    return groups.mean().assign(hours=groups.size())


def answers(run, series):
    """For the hours from 2015: the rows, their place in `series`, y_pred and the distribution."""
    predictor, recipe, _ = load_model(run)
    rows = recipe.build_rows(series, "OMNI")[0]
    rows = rows[np.flatnonzero((rows.info["time"].dt.year >= 2015) & ~np.isnan(rows.y))]
    point, _, law = predictor.answer(rows)
    return rows, series.index.get_indexer(rows.series.index[positions(rows)]), point, law


def operational(run, series):
    (rows, last, point, law), lines, reliable = answers(run, series["2014":]), {}, {}
    last += series.index.get_loc(series["2014":].index[0])
    for ahead in range(1, 7):
        own = np.flatnonzero(rows.info["horizon"] == ahead)
        y, at, (centre, width, errors) = rows.y[own], last[own], rival(series, ahead)
        centre, width, dst = centre[at], width[at], series["dst"].to_numpy()[at]
        forecasts = {
            "ours": (point[own], law[own].quantile(LEVELS), {t: law[own].below(t) for t in THRESHOLDS}),
            "rival": (
                centre,
                centre[:, None] + width[:, None] * np.quantile(errors, LEVELS),
                {t: np.searchsorted(errors, (t - centre) / width) / len(errors) for t in THRESHOLDS},
            ),
            "persistence": (dst, dst[:, None].repeat(len(LEVELS), 1), {t: 1.0 * (dst < t) for t in THRESHOLDS}),
        }
        tables = {name: losses(y, *forecast) for name, forecast in forecasts.items()}
        lines[ahead] = summed(tables, pd.factorize(at // 168)[0])
        reliable |= {(ahead, name): reliability(y, forecasts[name][2]) for name in ("ours", "rival")}
    return pd.concat(lines, names=["hours ahead", "name"]), pd.concat(
        reliable, names=["hours ahead", "name", "threshold", "bin"]
    )


def wind_only(run, series):
    """Also with a PLANTED fault: in every other week of 2015, the density is junk under 1/cm3."""
    junk = (series.index.year == 2015) & (np.arange(len(series)) // 168 % 2 == 0)
    spoiled = series.assign(
        density=series["density"].mask(junk, np.random.default_rng(0).uniform(0.05, 0.95, len(junk)))
    )
    for name, own, chosen in (
        ("2015 to 2018", series, junk | True),
        ("those weeks", series, junk),
        ("junk", spoiled, junk),
    ):
        rows, at, point, law = answers(run, own)
        use, formula = chosen[at], physics.obrien_dst(forward_fill(own[DRIVERS]))[at]
        table = losses(rows.y, point, law.quantile(LEVELS), {t: law.below(t) for t in THRESHOLDS})[use].mean()
        print(
            f"wind only, {name}: {use.sum():,} hours, RMSE {table['rmse'] ** 0.5:.2f}, bias {table['bias']:+.2f}, "
            f"CRPS {table['crps']:.2f}, covered {table['covered']:.1%}, stormy {table['covered_stormy']:.1%}; "
            f"scatter {np.std((point - rows.y)[use]):.2f}, the formula's {np.std((formula - rows.y)[use]):.2f}"
        )


def june(run, files):
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        table, dst = predict(run, Path(folder))[0].dropna(subset="y_true"), read_any(Path(folder))[0]["dst"]
    for ahead, own in table.groupby(table.get("horizon", pd.Series(1, table.index))):
        errors, last = own["y_pred"] - own["y_true"], dst.reindex(own["time"] - pd.Timedelta(hours=ahead)).to_numpy()
        print(
            f"NOAA, June 2026, {run.name}, {ahead} h: {len(own)} hours, RMSE {np.mean(errors**2) ** 0.5:.2f}, "
            f"bias {errors.mean():+.1f}, covered {own['y_true'].between(own['y_low'], own['y_high']).mean():.0%}; "
            f"persistence {np.nanmean((last - own['y_true']) ** 2) ** 0.5:.2f}"
        )


def trained(data, folder, experiment, *settings):
    run = folder / f"{experiment}_2014"
    settings += (f"experiment={experiment}", f"data.path={data / 'omni'}", "data.last_year=2014", "fold=all")
    subprocess.run(
        [sys.executable, "-m", "paris_lightning", *settings, "logger=none", f"hydra.run.dir={run}"], check=True
    )
    return run


if __name__ == "__main__":
    data, folder = map(Path, sys.argv[1:3])
    runs = [trained(data, folder, "operational", "horizon=all"), trained(data, folder, "forecast")]
    omni = read_series(find_files(data / "omni", range(1998, 2019)))
    for name, table in zip(("hourly", "reliability"), operational(runs[0], omni), strict=True):
        study.publish(name, table)
        print(table.loc[[1, 3, 6]].round(3).to_string())
    wind_only(runs[1], omni["2014":])
    for run in runs:
        june(run, list((data / "swpc").glob("2026-06_*.json")))
