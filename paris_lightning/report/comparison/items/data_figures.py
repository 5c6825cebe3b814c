"""The figures that show the test rows themselves: their distribution, and the forecasts of them."""

import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from paris_lightning.basics.pages import BLUE
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.study import Study
from paris_lightning.report.style import GREY

BINS = 60


def distribution(study: Study) -> list[Picture]:
    """Draw a histogram of the target over all test rows, and over one fold's training rows if a run has them."""
    truth = study.rows(study.folds)["y_true"].to_numpy()
    training_fold, training_targets = _training_targets(study)
    edges = _bin_edges(np.concatenate([truth, training_targets]))

    figure, (axes,) = style.panels(1, 1, 2.5)
    axes.hist(truth, edges, color=BLUE, alpha=0.55, label=f"test rows of all folds ({len(truth):,})")
    if training_fold is not None:
        name = f"training rows of fold {training_fold} ({len(training_targets):,})"
        axes.hist(training_targets, edges, histtype="step", color="black", linewidth=0.9, label=name)
    for percent in (1, 10):
        for level in study.tail_edges(percent).values():
            axes.axvline(level, color=GREY, linewidth=0.7, linestyle="--")
            axes.text(level, 1.01, f"{percent}%", transform=axes.get_xaxis_transform(), ha="center", color=GREY)
    axes.set_yscale("log")
    axes.set_ylim(bottom=0.7)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(study.with_unit(study.about["target"]))
    axes.set_ylabel(study.subject.rows_noun)
    figure.legend(loc="outside lower center", ncols=2)
    caption = "The count is on a logarithmic scale. Dashed lines bound the 1% and 10% tails of the test rows."
    return [pictures.picture(study, figure, "distribution", f"Distribution of {study.about['target']}", caption)]


def _training_targets(study: Study) -> tuple[int | None, np.ndarray]:
    """Return the fold and the training targets of the first run that lists them, or None and no targets."""
    for run in study.runs:
        if run.pruning is not None:
            return run.fold, run.pruning["y"].to_numpy()
    return None, np.empty(0)


def _bin_edges(values: np.ndarray) -> list[float]:
    """Return the edges of about `BINS` bins.

    If the values are whole numbers, each bin spans equally many of them. Otherwise the bars would form a comb.
    """
    if (values == values.round()).all():
        width = max(1, round(np.ptp(values) / BINS))
        return list(np.arange(values.min() - 0.5, values.max() + width, width))
    return list(np.histogram_bin_edges(values, BINS))


def forecasts(study: Study) -> list[Picture]:
    """Draw each variant's predictions against the true values, unless the subject has a better figure."""
    if study.subject.has_forecast_figure:
        return []
    columns = 4 if len(study.variants) % 4 == 0 else 3
    figure, panels = style.panels(len(study.variants), columns, 6.6 / columns, sharex=True, sharey=True)
    for axes, variant in zip(panels, study.variants, strict=True):
        truth = study.rows(variant.folds)["y_true"]
        forecast = variant.forecasts(variant.folds)[0]
        alpha = float(np.clip(20 / len(truth) ** 0.5, 0.1, 0.8))
        axes.plot(truth, forecast, ".", color=BLUE, alpha=alpha, markeredgewidth=0, markersize=4, rasterized=True)
        axes.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.7)
        axes.set_title(pictures.label(study, variant, pictures.TITLE_CHARACTERS // columns))
    figure.supxlabel(study.with_unit(f"true {study.about['target']}"))
    figure.supylabel(study.with_unit(f"predicted {study.about['target']}"))
    caption = "Each dot is a test row, as the variant's first seed predicted it. On the line, the prediction is exact."
    return [pictures.picture(study, figure, "forecasts", "Predictions against the truth", caption)]
