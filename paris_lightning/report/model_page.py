"""One model as one HTML page, for a colleague. It holds its figures, runs no script and loads nothing."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.auditing import page as audit_page
from paris_lightning.auditing.reasons import exact, rounded
from paris_lightning.basics import pages
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.report import backtest_figure, chance_figures, findings, runs, style

MOST_POINTS, MOST_INPUTS, MOST_SUSPECTS = 4000, 15, 12
ERRORS = (
    "The typical error (RMSE), in the target's unit; lower is better. Each row was predicted by a part of the model "
    "that never trained on it. The straight line is a ridge regression on the same inputs."
)
AHEAD = " Ahead is in the backtests below, where the average is that of the rows just before each."
INPUTS = (
    "How far the predictions move when one column's values are shuffled among the rows. It shows what the model uses, "
    "not what causes what, and related columns share their part."
)


def as_page(
    folder: Path, dataset: Dataset, fit: Fit, lines: list[str], errors: pd.DataFrame, columns: list[str]
) -> str:
    """`lines` sum the model up, and `columns` say how the table was read."""
    title, cells = f"Model of {dataset.target} in {dataset.name}", errors.map(rounded, na_action="ignore").fillna("")
    parts = [f"<h1>{escape(title)}</h1>", _list(lines)]
    with style.styled():
        parts += _section(
            "Errors", ERRORS + AHEAD * ("ahead" in errors), pages.table(cells.reset_index(names=""), [""])
        )
        parts.append(pages.image(_scatter(dataset, fit), "Labels against predictions"))
        parts += _chances(runs.calibration(folder), dataset.target)
        if (table := runs.backtests(folder)) is not None:
            figure, (axes,) = style.panels(1, 1, 2.6)
            backtest_figure.draw_backtests(axes, table)
            axes.set_ylabel(dataset.target)
            parts += _section("The future", backtest_figure.CAPTION, pages.image(figure, "Backtests"))
        parts += _section("Which inputs matter", INPUTS, pages.image(_inputs(dataset, fit), "Which inputs matter"))
    parts += _audit(fit.audit)
    return pages.document(title, [*parts, "<h2>How the table was read</h2>", _list(columns)])


def _list(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _section(title: str, caption: str, content: str) -> list[str]:
    return [f"<h2>{title}</h2>", f'<p class="caption">{escape(caption)}</p>', content]


def _scatter(dataset: Dataset, fit: Fit) -> Any:
    figure, (axes,) = style.panels(1, 1, 2.8)
    y, predictions = fit.validation.rows(dataset).y, np.asarray(fit.validation.predictions)
    some = slice(None, None, len(y) // MOST_POINTS + 1)
    axes.plot(predictions[some], y[some], ".", color=pages.BLUE, alpha=0.4, markeredgewidth=0, markersize=5)
    axes.plot(ends := [predictions.min(), predictions.max()], ends, color="black", linewidth=0.8)
    axes.set(xlabel=f"{dataset.target}, as predicted", ylabel=f"{dataset.target}, as it was")
    return figure


def _chances(calibration: dict[str, Any] | None, target: str) -> list[str]:
    assert calibration
    trust, panels = style.panels(2, 2, 2.3, sharey=True)
    chance_figures.draw_reliability(panels, {"model": ([calibration], {"color": pages.BLUE, "marker": "o"})})
    some, panels = style.panels(4, 4, 1.6, sharey=True)
    chance_figures.draw_examples(panels, calibration["examples"])
    some.supxlabel(target)
    own = " These rows also set the calibration, so they flatter it a little."
    return [
        *_section(
            "Do the chances hold?", chance_figures.RELIABILITY + own, pages.image(trust, "Chances, promised and seen")
        ),
        f'<p class="caption">{escape(chance_figures.SOME_ROWS)}</p>',
        pages.image(some, "Four rows' distributions"),
    ]


def _inputs(dataset: Dataset, fit: Fit) -> Any:
    moves = findings.influence(dataset, fit)[:MOST_INPUTS][::-1]
    figure, (axes,) = style.panels(1, 1, 0.2 * len(moves))
    axes.barh(range(len(moves)), moves, color=pages.BLUE, tick_label=[name[:40] for name in moves.index])
    axes.set_xlabel(f"change in the predicted {dataset.target}")
    return figure


def _audit(table: pd.DataFrame | None) -> list[str]:
    if table is None:
        return ["<h2>The audit</h2>", "<p>It was turned off, so every label was learned as it is.</p>"]
    table = table[table["part"] == "train"]
    worst = audit_page.worst(table)[:MOST_SUSPECTS]
    worst = worst[["row", "verdict"]].assign(label=worst["y"].map(exact), reason=worst["reason"])
    caption = (
        "Each label was compared with what the other rows say that it should be. Only wrong rows were left out. "
        "Rows count from 0, and audit.csv has them all. paris audit also checks the inputs."
    )
    counts = audit_page.counts(table, "left out")
    return _section("The audit", caption, counts + pages.table(worst, ["reason"]) * bool(len(worst)))
