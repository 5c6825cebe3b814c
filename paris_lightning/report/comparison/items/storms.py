"""The tables and figures that only a study of storms has. Each function returns an empty list for other data."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.phrases import numbered
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.items.error_figures import threshold_figure
from paris_lightning.report.comparison.items.score_tables import Entry, scores_and_differences
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.study import Folds, Study
from paris_lightning.report.comparison.subject import STORMS
from paris_lightning.report.comparison.table import Table
from paris_lightning.spaceweather.report.terms import MIN_GAP_HOURS


def without_gaps(study: Study) -> list[Table]:
    """Repeat the comparison of errors without the storms whose solar wind has long gaps."""
    gaps = _folds_with_gaps(study)
    if not gaps:
        return []
    storms = _storm_names(study, gaps)
    caption = (
        f"This table leaves out {storms}, where {MIN_GAP_HOURS} or more hours of solar wind were filled. "
        "The percentiles are those of the remaining rows."
    )
    entries = [Entry(variant) for variant in study.variants]
    return scores_and_differences(study, "without_gaps", f"Without {storms}", caption, entries, gaps)


def thresholds_without_gaps(study: Study) -> list[Picture]:
    """Repeat the figure of cRMSE against the threshold without the storms whose solar wind has long gaps."""
    gaps = _folds_with_gaps(study)
    if not gaps:
        return []
    remark = f"without {_storm_names(study, gaps)}"
    title = f"cRMSE against the threshold, {remark}"
    caption = "The storms with gaps are left out."
    return [threshold_figure(study, "crmse_threshold_without_gaps", title, caption, without=gaps, remark=remark)]


def _folds_with_gaps(study: Study) -> Folds:
    """Return the folds whose test storm has many hours of missing solar wind.

    If all have, return none, since nothing would be left to score.
    """
    if study.subject is not STORMS or "filled" not in study.columns:
        return ()
    gaps = tuple(fold for fold, run in study.tests.items() if run.predictions["filled"].sum() >= MIN_GAP_HOURS)
    return () if gaps == study.folds else gaps


def _storm_names(study: Study, folds: Folds) -> str:
    """Name the test storms of these folds, as in "storms 2 and 5"."""
    return numbered("storm", study.rows(folds)["storm"].unique())


def forecasts(study: Study) -> list[Picture]:
    """Draw each test storm in a panel, with the forecasts of the lead variant and of the baseline."""
    if study.subject is not STORMS:
        return []
    height = 1.45 if len(study.folds) > 2 else 2.2
    figure, panels = style.panels(len(study.folds), 4, height, sharex=True)
    legend: dict[str, Artist] = {}
    for axes, (fold, run) in zip(panels, study.tests.items(), strict=True):
        rows = run.predictions
        (truth,) = axes.plot(rows["phase"], rows["y_true"], "k", lw=0.9)
        legend["simulated" if study.simulated else "measured"] = truth
        legend |= _draw_forecasts(axes, study, fold)
        legend |= _mark_gaps(axes, rows)
        peak = rows.loc[rows["phase"].abs().idxmin()]
        axes.set_title(f"storm {peak['storm']}, {str(peak['time'])[:10]}", fontsize=7.5, pad=3)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4.8, 10]))  # 4.8 gives a tick every 48 hours
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=7)
        axes.margins(0.01, 0.08)
    for axes in panels[-4:]:
        axes.set_xlabel("hours from the peak")
    figure.supylabel(study.with_unit(study.about["target"]))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5)
    caption = "Each line is a variant's first seed. "
    if study.lead.has("y_low"):
        caption += "The band is the prediction interval, calibrated on validation storms."
    else:
        caption += (
            "The band is twice the standard deviation over the ensemble's members: it shows where they disagree, "
            "and is not a calibrated interval."
        )
    return [pictures.picture(study, figure, "forecasts", "The forecast of each test storm", caption)]


def _draw_forecasts(axes: Axes, study: Study, fold: int) -> dict[str, Artist]:
    """Draw the lead's forecast with its band, and the baseline's forecast. Return their entries for the legend."""
    legend: dict[str, Artist] = {}
    phase = study.tests[fold].predictions["phase"]
    for variant in dict.fromkeys([study.lead, study.baseline]):
        if variant is None or fold not in variant.folds:
            continue
        rows = variant.runs[fold, variant.seeds[0]].predictions
        mean = rows["y_pred"]
        spread = rows["y_std"]
        colour = RED if variant is study.baseline else BLUE
        (line,) = axes.plot(phase, mean, color=colour, linewidth=0.8, zorder=3 if variant is study.lead else 2)
        legend[pictures.label(study, variant)] = line
        if variant is not study.lead:
            continue
        if variant.has("y_low"):
            name = "prediction interval"
            low = rows["y_low"]
            high = rows["y_high"]
        elif spread.notna().all():
            name = "± 2 × spread"
            low = mean - 2 * spread
            high = mean + 2 * spread
        else:
            continue
        legend[name] = axes.fill_between(phase, low, high, color=colour, alpha=0.25, lw=0)
    return legend


def _mark_gaps(axes: Axes, rows: pd.DataFrame) -> dict[str, Artist]:
    """Mark the hours with filled inputs along the foot of the panel. Return the entry for the legend, if any."""
    if "filled" not in rows or not rows["filled"].any():
        return {}
    hours = [(hour - 0.5, 1) for hour in rows["phase"][rows["filled"] > 0]]
    strip = axes.broken_barh(hours, (0, 0.04), transform=axes.get_xaxis_transform(), color="#999999", lw=0.3)
    return {"gap in the inputs": strip}
