"""The coming hours of a live forecast, as a printed table and as a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from paris_lightning.basics import fans
from paris_lightning.basics.files import write_picture
from paris_lightning.basics.phrases import percent
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files.live import Live
from paris_lightning.spaceweather.series import HOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WEEK = pd.Timedelta(days=7)
DAY = pd.Timedelta(days=1)
STORMS = {"-50": "moderate", "-100": "intense", "-250": "great"}
"""The classes of storm, by the Dst in nT below which each begins."""
QUESTIONS = {"quantiles": list(fans.QUANTILES), "below": list(STORMS)}
"""The further columns that are predicted if the run has a distribution."""


def _newest(table: pd.DataFrame) -> pd.DataFrame:
    """For each hour, the forecast that was made last."""
    return table.drop_duplicates("time", keep="last").sort_values("time")


def _coming_hours(table: pd.DataFrame, live: Live) -> pd.DataFrame:
    """The forecasts for hours that have not ended."""
    ahead = _newest(table[table["time"] + HOUR > live.now])
    if ahead.empty:
        raise UserError(
            f"the data reach no coming hour: the last forecast is for {table['time'].max():%Y-%m-%d %H:00} UTC, "
            f"and it is {live.now:%H:%M}. The feeds are late or have a gap. Try again later"
        )
    return ahead


def format_lines(table: pd.DataFrame, live: Live, level: float | None) -> list[str]:
    """The table to print. `level` is the coverage of the prediction interval, if there is one."""
    ahead = _coming_hours(table, live)
    columns = [_align_right([heading, *cells]) for heading, cells in _format_columns(ahead, level).items()]
    header, *rows = ["  ".join(cells) for cells in zip(*columns, strict=True)]
    title = f"Dst forecast at {live.now:%Y-%m-%d %H:%M} UTC. The newest solar wind was measured {live.age} ago."
    lines = [title, header]
    for row, filled in zip(rows, ahead["filled"], strict=True):
        lines.append(f"{row} *" if filled else row)
    if ahead["filled"].any():
        lines.append("* This forecast leans on an estimate: the solar wind has a gap, or too low a density.")
    return lines


def _format_columns(ahead: pd.DataFrame, level: float | None) -> dict[str, list[str]]:
    """The printed cells of each column, by its heading."""
    has_distribution = "q0.5" in ahead
    columns = {"hour (UTC)": [f"{time:%Y-%m-%d %H:00} to {time + HOUR:%H:00}" for time in ahead["time"]]}
    heading, source = ("median", "q0.5") if has_distribution else ("forecast", "y_pred")
    columns[heading] = [f"{round(dst)} nT" for dst in ahead[source]]
    if level:
        ends = zip(ahead["y_low"], ahead["y_high"], strict=True)
        columns[f"{level:.0%} interval"] = [f"{round(low)} to {round(high)}" for low, high in ends]
    if has_distribution:
        for threshold, name in STORMS.items():
            columns[f"{name} <{threshold}"] = [percent(probability) for probability in ahead[f"p_below_{threshold}"]]
    return columns


def _align_right(cells: list[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def draw(table: pd.DataFrame, live: Live, level: float | None, file: Path) -> None:
    """Draw the past week, and beside it the last twelve hours with the coming ones."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=[3, 1], width_ratios=[2, 1])
    (week_dst, recent_dst), (week_field, recent_field) = grid
    _draw_span(week_dst, week_field, table, live, level, WEEK)
    _draw_span(recent_dst, recent_field, table, live, level, DAY / 2)
    _mark_storm_classes(week_dst, recent_dst)
    week_dst.set(ylabel="Dst (nT)", title="The past week")
    recent_dst.set(title="The last and the coming hours")
    week_field.set(ylabel="Bz, GSM (nT)", xlabel="UTC. Solar wind: NOAA SWPC")
    figure.legend(*week_dst.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    simulated = ", by a model of SIMULATED data" if "simulated" in table else ""
    figure.suptitle(f"Dst as forecast at {live.now:%Y-%m-%d %H:%M} UTC{simulated}")
    write_picture(file, figure, dpi=130)


def _draw_span(
    dst_axes: "Axes", field_axes: "Axes", table: pd.DataFrame, live: Live, level: float | None, span: pd.Timedelta
) -> None:
    """Draw Dst with its forecasts, and Bz below it, from `span` ago to the last hour that is forecast."""
    start = live.now - span
    ahead = _coming_hours(table, live).set_index("time")
    earlier = _newest(table).set_index("time")[start : ahead.index[0]]
    _draw_fan(dst_axes, earlier.asfreq("h"), level, is_coming=False)
    _draw_fan(dst_axes, ahead, level, is_coming=True)
    series = live.series[start:]
    middles = series.index + HOUR / 2
    if "dst" in series:
        dst_axes.plot(middles, series["dst"], color="black", linewidth=1, label="quick-look Dst")
    field_axes.plot(middles, series["bz"], color="0.3", linewidth=1)
    for axes in (dst_axes, field_axes):
        axes.axvline(live.now, color="0.5", linestyle=":", linewidth=1)
        axes.grid(color="0.92")
    fans.label_times(field_axes, is_date=True, most=8)


def _mark_storm_classes(left: "Axes", right: "Axes") -> None:
    """Draw a line across both plots for each class of storm that their range reaches, and name it on the right."""
    for threshold, name in STORMS.items():
        dst = float(threshold)
        lowest_shown, _ = left.get_ylim()
        if dst > lowest_shown:
            for axes in (left, right):
                axes.axhline(dst, color="0.4", linestyle="--", linewidth=0.7)
            right.annotate(f"{name} storm", (0.02, dst), xycoords=right.get_yaxis_transform(), va="top")


def _draw_fan(axes: "Axes", table: pd.DataFrame, level: float | None, is_coming: bool) -> None:
    """Each hour's forecast is drawn at the middle of that hour."""
    label = "coming hours" if is_coming else "earlier forecasts"
    fans.draw_fan(axes, table.set_axis(table.index + HOUR / 2), level, label, HOUR, is_coming)
