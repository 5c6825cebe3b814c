"""The coming hours of a live forecast, as lines and as a picture."""

from pathlib import Path

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.files import atomic
from paris_lightning.pages import BLUE, RED
from paris_lightning.spaceweather.files.live import Live
from paris_lightning.spaceweather.series import HOUR

WEEK = pd.Timedelta(days=7)


def coming(table: pd.DataFrame, live: Live) -> pd.DataFrame:
    """The forecasts for hours that have not ended."""
    ahead = table[table["time"] + HOUR > live.now]
    if ahead.empty:
        raise UserError(
            f"the data reach no coming hour: the last forecast is for {table['time'].max():%Y-%m-%d %H:00} UTC, "
            f"and it is {live.now:%H:%M}. The feeds are late or have a gap. Try again later"
        )
    return ahead


def lines(table: pd.DataFrame, live: Live, level: float | None) -> list[str]:
    result = [f"Dst forecast at {live.now:%Y-%m-%d %H:%M} UTC. The newest solar wind was measured {live.age} ago."]
    for row in coming(table, live).itertuples():
        interval = f"{level:.0%} interval {row.y_low:.0f} to {row.y_high:.0f}" if level else "this run has no interval"
        gap = "; a gap in the wind was bridged" * bool(row.filled)
        result.append(
            f"  {row.time:%Y-%m-%d %H:00} to {row.time + HOUR:%H:00}  {round(row.y_pred):4} nT  ({interval}{gap})"
        )
    return result


def draw(table: pd.DataFrame, live: Live, level: float | None, file: Path) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    dst, field = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    ahead, series = coming(table, live), live.series[live.now - WEEK :]
    week = table.set_index("time")[live.now - WEEK :].asfreq("h")
    if level:
        dst.fill_between(
            week.index + HOUR / 2,
            week["y_low"],
            week["y_high"],
            color=BLUE,
            alpha=0.2,
            linewidth=0,
            label=f"{level:.0%} interval",
        )
    dst.plot(week.index + HOUR / 2, week["y_pred"], color=BLUE, label="forecast")
    if "dst" in series:
        dst.plot(series.index + HOUR / 2, series["dst"], color="black", linewidth=1, label="quick-look Dst")
    dst.plot(ahead["time"] + HOUR / 2, ahead["y_pred"], "o", color=RED, label="coming hours")
    field.plot(series.index + HOUR / 2, series["bz"], color="0.3", linewidth=1)
    for axes, label in ((dst, "Dst (nT)"), (field, "Bz, GSM (nT)")):
        axes.axvline(live.now, color="0.5", linestyle=":", linewidth=1)
        axes.grid(color="0.92")
        axes.set_ylabel(label)
    field.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    field.set_xlabel("UTC. Solar wind: NOAA SWPC")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    simulated = ", by a model of SIMULATED data" * ("simulated" in table)
    dst.set_title(f"Dst as forecast at {live.now:%Y-%m-%d %H:%M} UTC{simulated}")
    with atomic(file) as partial:
        figure.savefig(partial, format="png", dpi=130)
