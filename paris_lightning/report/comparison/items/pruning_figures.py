"""The figures of what pruning did: to the validation error, and to the training rows."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from paris_lightning.basics.pages import BLUE
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.study import Study, Variant, chosen_cycles
from paris_lightning.report.comparison.subject import PRUNING_COLUMNS
from paris_lightning.report.style import GREY

MIN_BIN_ROWS = 10
"""A bin is drawn only if a run has this many rows in it, on average."""
TARGET_BINS = 20


def validation(study: Study) -> list[Picture]:
    """Draw the validation error, overall and in the tail, against the share of rows pruned."""
    variants = [variant for variant in study.variants if variant.cycles]
    if not variants:
        return []
    columns = min(len(variants), 4)
    curves = {"val_rmse": "validation RMSE", "val_tail_rmse": "validation cRMSE 10%"}
    blocks = math.ceil(len(variants) / columns)
    figure, panels = style.panels(2 * blocks * columns, columns, 1.7)
    # Each line of the grid holds one variant's two panels, which stand one above the other in the figure.
    grid = np.array(panels).reshape(blocks, 2, columns).transpose(0, 2, 1).reshape(-1, 2)
    for unused in grid[len(variants) :].flat:
        unused.remove()
    for index, (variant, pair) in enumerate(zip(variants, grid, strict=False)):
        for axes, first, (column, name) in zip(pair, grid[0], curves.items(), strict=True):
            _draw_cycles(axes, variant, column)
            if axes is not first:
                axes.sharey(first)
                axes.autoscale()
            is_leftmost = index % columns == 0
            if is_leftmost:
                axes.set_ylabel(study.with_unit(name).replace(" ", "\n", 1))
            else:
                axes.tick_params(labelleft=False)
        upper, lower = pair
        upper.set_title(pictures.label(study, variant, pictures.TITLE_CHARACTERS // columns))
        lower.set_xlabel("rows pruned (%)" if variant.prunes else "cycle (nothing pruned)")
    keys = [
        Line2D([], [], color=GREY, linewidth=0.5, label="one run"),
        Line2D([], [], color=BLUE, linewidth=1.8, label="mean of the runs"),
        Line2D([], [], color="black", marker=".", linestyle="none", label="chosen cycle"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    caption = (
        "The mean covers the cycles that every run reached. "
        "These errors are optimistic, because the validation rows steer the pruning. "
        "Only the test errors show what it is worth. Unless cycles.fresh is set, later cycles are fine-tuned, and "
        "have seen the pruned rows. The next figure shows how many of those are rare."
    )
    return [pictures.picture(study, figure, "validation", "Validation error against the share pruned", caption)]


def _draw_cycles(axes: Axes, variant: Variant, column: str) -> None:
    """Draw one column of cycles.csv: a line for each run, their mean, and a dot at each chosen cycle."""
    x = "pruned_fraction" if variant.prunes else "cycle"
    scale = 100 if variant.prunes else 1
    cycles = pd.concat(variant.cycles)
    by_cycle = cycles.groupby(cycles["cycle"].to_numpy())
    reached_by_all = by_cycle.size() == len(variant.histories)
    mean = by_cycle[[x, column]].mean()[reached_by_all]
    chosen = chosen_cycles(cycles)
    for history in variant.histories:
        axes.plot(scale * history[x], history[column], color=GREY, linewidth=0.5, alpha=0.3)
    axes.plot(scale * mean[x], mean[column], color=BLUE, linewidth=1.8)
    axes.plot(scale * chosen[x], chosen[column], "k.", markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.grid()


def pruned_shares(variant: Variant, by: str, edges: np.ndarray) -> pd.DataFrame:
    """Return the percentage of rows pruned in each bin of column `by`, pooled over the variant's runs.

    The index holds the bins' centres. The columns are for the `chosen` and the `last` cycle, and are NaN in a bin with
    too few rows.
    """
    rows, chosen, last = np.zeros((3, len(edges) - 1))
    tables = _pruning_tables(variant)
    for table in tables:
        values = table[by]
        is_kept = table["kept"].astype(bool)
        is_ever_pruned = table["cycle"] >= 0  # the cycle is missing for a row that none pruned
        rows += np.histogram(values, edges)[0]
        chosen += np.histogram(values[~is_kept], edges)[0]
        last += np.histogram(values[is_ever_pruned], edges)[0]
    rows[rows < MIN_BIN_ROWS * len(tables)] = np.nan
    centres = (edges[:-1] + edges[1:]) / 2
    return pd.DataFrame({"chosen": 100 * chosen / rows, "last": 100 * last / rows}, index=centres)


def pruned_rows(study: Study) -> list[Picture]:
    """Draw which rows were pruned, against the target and against any other column that the data offer."""
    variants = [variant for variant in study.variants if (variant.prunes or variant.keep) and _pruning_tables(variant)]
    if not variants:
        return []
    tables = [table for variant in variants for table in _pruning_tables(variant)]
    names = {"y": study.with_unit(study.about["target"])}
    bin_widths = {}
    for column in PRUNING_COLUMNS:
        if all(column.name in table for table in tables):
            names[column.name] = column.axis_label
            bin_widths[column.name] = column.bin_width
    figure, panels = style.panels(2 * len(names), 2, 2.1, sharey=True)
    pairs = np.array(panels).reshape(-1, 2)
    first_place = -1 if study.lead in variants else 0  # the lead has a colour of its own
    for (by, name), pair in zip(names.items(), pairs, strict=True):
        low = min(table[by].min() for table in tables)
        high = max(table[by].max() for table in tables)
        if by in bin_widths:
            edges = np.arange(low - 0.5, high + bin_widths[by], bin_widths[by])
        else:
            edges = np.histogram_bin_edges([low, high], TARGET_BINS)
        for place, variant in enumerate(variants, start=first_place):
            shares = pruned_shares(variant, by, edges)
            for axes, cycle in zip(pair, ("chosen", "last"), strict=True):
                axes.plot(shares[cycle], markersize=2.5, clip_on=False, **pictures.line_style(study, variant, place))
                axes.set(xlabel=name, ylim=(0, 100))
                axes.grid(True)
        pair[0].set_ylabel("rows pruned (%)")
    panels[0].set_title("in the chosen cycle")
    panels[1].set_title("in the last cycle")
    labels = [pictures.label(study, variant) for variant in variants]
    figure.legend(panels[0].get_lines(), labels, loc="outside lower center", ncols=3)
    caption = (
        "Each line is the share of the training rows in each bin that was deleted, over all runs. "
        f"Bins with fewer than {MIN_BIN_ROWS} rows a run are left out. Deleting at random gives a flat line."
    )
    return [pictures.picture(study, figure, "pruned_rows", "Which rows were pruned", caption)]


def _pruning_tables(variant: Variant) -> list[pd.DataFrame]:
    return [run.pruning for run in variant.runs.values() if run.pruning is not None]
