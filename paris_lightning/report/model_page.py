"""The HTML page that describes one fitted model. It embeds its figures, runs no script and loads nothing."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from paris_lightning.auditing import page as audit_page
from paris_lightning.auditing.reasons import exact, rounded
from paris_lightning.basics import pages
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.report import backtest_figure, chance_figures, findings, runs, style

MAX_POINTS, MAX_INPUTS, MAX_SUSPECTS = 4000, 15, 12
ERRORS_CAPTION = (
    "The table gives the typical error (RMSE) in the target's unit, and lower is better. Each row was predicted by a "
    "part of the model that never trained on it. The straight line is a ridge regression on the same inputs."
)
AHEAD_CAPTION = (
    " The column called ahead is the error in the backtests below. There, the average is that of the rows just "
    "before each backtest."
)
INPUTS_CAPTION = (
    "Each bar is how far the predictions move when one column's values are shuffled among the rows. It shows what "
    "the model uses, not what causes what. Related columns share their importance."
)


def as_page(
    folder: Path, dataset: Dataset, fit: Fit, lines: list[str], errors: pd.DataFrame, columns: list[str]
) -> str:
    """Return the page of the model whose run is in `folder`.

    `lines` sum the model up, `errors` comes from `findings.errors`, and `columns` say how the table was read.
    """
    title = f"Model of {dataset.target} in {dataset.name}"
    cells = errors.map(rounded, na_action="ignore").fillna("").reset_index(names="")
    caption = ERRORS_CAPTION + AHEAD_CAPTION if "ahead" in errors else ERRORS_CAPTION
    parts = [f"<h1>{escape(title)}</h1>", _bullets(lines)]
    with style.styled():
        parts += _section("Errors", caption, pages.table(cells, [""]))
        parts.append(pages.image(_scatter(dataset, fit), "Labels against predictions"))
        parts += _chances(runs.calibration(folder), dataset.target)
        if (table := runs.backtests(folder)) is not None:
            figure, (axes,) = style.panels(1, 1, 2.6)
            backtest_figure.draw_backtests(axes, table)
            axes.set_ylabel(dataset.target)
            parts += _section("The future", backtest_figure.CAPTION, pages.image(figure, "Backtests"))
        parts += _section(
            "Which inputs matter", INPUTS_CAPTION, pages.image(_inputs(dataset, fit), "Which inputs matter")
        )
    parts += _audit(fit.audit)
    return pages.document(title, [*parts, "<h2>How the table was read</h2>", _bullets(columns)])


def _bullets(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _section(title: str, caption: str, content: str) -> list[str]:
    return [f"<h2>{title}</h2>", f'<p class="caption">{escape(caption)}</p>', content]


def _scatter(dataset: Dataset, fit: Fit) -> Figure:
    """Draw the held-out labels against their predictions."""
    figure, (axes,) = style.panels(1, 1, 2.8)
    y, predictions = fit.validation.rows(dataset).y, np.asarray(fit.validation.predictions)
    shown = slice(None, None, len(y) // MAX_POINTS + 1)
    axes.plot(predictions[shown], y[shown], ".", color=pages.BLUE, alpha=0.4, markeredgewidth=0, markersize=5)
    ends = [predictions.min(), predictions.max()]
    axes.plot(ends, ends, color="black", linewidth=0.8)
    axes.set(xlabel=f"{dataset.target}, as predicted", ylabel=f"{dataset.target}, as it was")
    return figure


def _chances(calibration: dict[str, Any] | None, target: str) -> list[str]:
    """Return the section with the reliability diagram and a few rows' distributions."""
    assert calibration
    reliability, panels = style.panels(2, 2, 2.3, sharey=True)
    chance_figures.draw_reliability(panels, {"model": ([calibration], {"color": pages.BLUE, "marker": "o"})})
    examples, panels = style.panels(4, 4, 1.6, sharey=True)
    chance_figures.draw_examples(panels, calibration["examples"])
    examples.supxlabel(target)
    caveat = " These rows also set the calibration, so it looks a little better here than it is."
    return [
        *_section(
            "Do the chances hold?",
            chance_figures.RELIABILITY_CAPTION + caveat,
            pages.image(reliability, "Chances, promised and seen"),
        ),
        f'<p class="caption">{escape(chance_figures.EXAMPLES_CAPTION)}</p>',
        pages.image(examples, "Four rows' distributions"),
    ]


def _inputs(dataset: Dataset, fit: Fit) -> Figure:
    """Draw a bar for each of the most important input columns."""
    importance = findings.permutation_importance(dataset, fit)[:MAX_INPUTS][::-1]
    figure, (axes,) = style.panels(1, 1, 0.2 * len(importance))
    axes.barh(range(len(importance)), importance, color=pages.BLUE, tick_label=[name[:40] for name in importance.index])
    axes.set_xlabel(f"change in the predicted {dataset.target}")
    return figure


def _audit(table: pd.DataFrame | None) -> list[str]:
    """Return the section that counts the audit's verdicts and lists the most suspect training labels."""
    if table is None:
        return ["<h2>The audit</h2>", "<p>It was turned off, so every label was learned as it is.</p>"]
    table = table[table["part"] == "train"]
    worst = audit_page.worst(table)[:MAX_SUSPECTS]
    worst = worst[["row", "verdict"]].assign(label=worst["y"].map(exact), reason=worst["reason"])
    caption = (
        "Each label was compared with what the other rows say that it should be. Only wrong rows were left out. "
        "Rows count from 0, and audit.csv has them all. paris audit also checks the inputs."
    )
    content = audit_page.counts(table, "left out")
    if len(worst):
        content += pages.table(worst, ["reason"])
    return _section("The audit", caption, content)
