"""The figures that show the test rows themselves: their distribution, and the forecasts of them."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.study import Study
from paris_lightning.report.style import GREY, Picture


def distribution(study: Study) -> list[Picture]:
    truth = study.rows(study.folds)["y_true"].to_numpy()
    runs = (run for variant in study.variants for run in variant.runs.values())
    training = next(((run.fold, run.pruning["y"].to_numpy()) for run in runs if run.pruning is not None), None)
    edges = _edges(np.concatenate([truth, training[1]]) if training else truth)

    figure, (axes,) = style.panels(1, 1, 2.5)
    axes.hist(truth, edges, color=BLUE, alpha=0.55, label=f"test rows of all folds ({len(truth):,})")
    if training:
        fold, targets = training
        name = f"training rows of fold {fold} ({len(targets):,})"
        axes.hist(targets, edges, histtype="step", color="black", linewidth=0.9, label=name)
    for percent in (1, 10):
        for level in study.tail_edges(percent).values():
            axes.axvline(level, color=GREY, linewidth=0.7, linestyle="--")
            axes.text(level, 1.01, f"{percent}%", transform=axes.get_xaxis_transform(), ha="center", color=GREY)
    axes.set_yscale("log")
    axes.set_ylim(bottom=0.7)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(study.with_unit(study.about["target"]))
    axes.set_ylabel("hours" if study.of_storms else "rows")
    figure.legend(loc="outside lower center", ncols=2)
    caption = "The count is on a logarithmic scale. Dashed lines bound the 1% and 10% tails of the test rows."
    return [style.picture(study, figure, "distribution", f"Distribution of {study.about['target']}", caption)]


def _edges(values: np.ndarray) -> list[float]:
    """About 60 bins. For whole numbers each bin holds equally many of them, or the bars would form a comb."""
    if (values == values.round()).all():
        width = max(1, round(np.ptp(values) / 60))
        return list(np.arange(values.min() - 0.5, values.max() + width, width))
    return list(np.histogram_bin_edges(values, 60))


def forecasts(study: Study) -> list[Picture]:
    return [_storms(study) if study.of_storms else _scatter(study)]


def _storms(study: Study) -> Picture:
    shown = [variant for variant in dict.fromkeys([study.lead, study.baseline]) if variant]
    figure, panels = style.panels(len(study.folds), 4, 1.45 if len(study.folds) > 2 else 2.2, sharex=True)
    legend: dict[str, Artist] = {}
    calibrated = study.lead.has("y_low")
    for axes, (fold, test) in zip(panels, study.tests.items(), strict=True):
        rows = test.predictions
        phase, peak = rows["phase"], rows.loc[rows["phase"].abs().idxmin()]
        (legend["simulated" if study.simulated else "measured"],) = axes.plot(phase, rows["y_true"], "k", lw=0.9)
        for variant in (variant for variant in shown if fold in variant.folds):
            own, name = variant.runs[fold, variant.seeds[0]].predictions, style.label(study, variant)
            mean, spread, colour = own["y_pred"], own["y_std"], RED if variant is study.baseline else BLUE
            (legend[name],) = axes.plot(phase, mean, color=colour, linewidth=0.8, zorder=2 + (variant is study.lead))
            if variant is study.lead and (calibrated or spread.notna().all()):
                ends = (own["y_low"], own["y_high"]) if calibrated else (mean - 2 * spread, mean + 2 * spread)
                band = axes.fill_between(phase, *ends, color=colour, alpha=0.25, lw=0)
                legend["prediction interval" if calibrated else "± 2 × spread"] = band
        if "filled" in rows and rows["filled"].any():
            hours = [(hour - 0.5, 1) for hour in phase[rows["filled"] > 0]]
            strip = axes.broken_barh(hours, (0, 0.04), transform=axes.get_xaxis_transform(), color="#999999", lw=0.3)
            legend["gap in the inputs"] = strip
        axes.set_title(f"storm {peak['storm']}, {str(peak['time'])[:10]}", fontsize=7.5, pad=3)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4.8, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=7)
        axes.margins(0.01, 0.08)
    for axes in panels[-4:]:
        axes.set_xlabel("hours from the peak")
    figure.supylabel(study.with_unit(study.about["target"]))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5)
    caption = "Each variant's first seed. " + (
        "The band is the prediction interval, calibrated on validation storms."
        if calibrated
        else "The band is twice the standard deviation over the ensemble's members: it shows where they disagree, "
        "and is not a calibrated interval."
    )
    return style.picture(study, figure, "forecasts", "The forecast of each test storm", caption)


def _scatter(study: Study) -> Picture:
    columns = 3 if len(study.variants) % 4 else 4
    figure, panels = style.panels(len(study.variants), columns, 6.6 / columns, sharex=True, sharey=True)
    for axes, variant in zip(panels, study.variants, strict=True):
        truth, forecast = study.rows(variant.folds)["y_true"], variant.forecasts(variant.folds)[0]
        alpha = float(np.clip(20 / len(truth) ** 0.5, 0.1, 0.8))
        axes.plot(truth, forecast, ".", color=BLUE, alpha=alpha, markeredgewidth=0, markersize=4, rasterized=True)
        axes.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.7)
        axes.set_title(style.label(study, variant, 96 // columns))
    figure.supxlabel(study.with_unit(f"true {study.about['target']}"))
    figure.supylabel(study.with_unit(f"predicted {study.about['target']}"))
    caption = "The test rows of all folds, for each variant's first seed. On the line, the prediction is exact."
    return style.picture(study, figure, "forecasts", "Predictions against the truth", caption)
