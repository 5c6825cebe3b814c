"""The tables and figures that compare variants across data sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paris_lightning.basics.metrics import ranks
from paris_lightning.basics.metrics.imbalanced import CURVE_TRADEOFFS, curve_prefix
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.comparison import pictures
from paris_lightning.report.comparison.fairness import caveats
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.pool import Pool
from paris_lightning.report.comparison.run_scores import BY_SHOT, EXPLANATION, title_of
from paris_lightning.report.comparison.runs import Run
from paris_lightning.report.comparison.scores import Estimate
from paris_lightning.report.comparison.table import SCIENTIFIC, Cell, NumberCell, Table, number
from paris_lightning.report.style import GREY

RANKED = ("rmse", "tail_rmse", "sera")
"""The metrics that get a critical-difference diagram, and that the terminal shows."""


def tables(pool: Pool) -> list[Table]:
    """Tabulate the ratios and mean ranks, and then the errors on each data set. The main table is first."""
    overall = [metric for metric in pool.scores if metric not in BY_SHOT]
    by_shot = [metric for metric in pool.scores if metric in BY_SHOT]
    result = [_ratios_and_ranks(pool, overall, "main", "Ratios and mean ranks across data sets")]
    if by_shot:
        result.append(_ratios_and_ranks(pool, by_shot, "shots", "The same for many-, medium- and few-shot rows"))
    return [*result, *(_by_data_set(pool, metric) for metric in ("rmse", "tail_rmse") if metric in pool.scores)]


def scores(pool: Pool) -> pd.DataFrame:
    """scores.csv: the means that are ranked, with a line for each data set, variant and metric."""
    lines = (
        {"data": data, "variant": label, "metric": metric, "score": score}
        for metric, table in pool.scores.items()
        for (data, label), score in table.stack().items()
    )
    return pd.DataFrame(lines)


def _ratios_and_ranks(pool: Pool, metrics: Sequence[str], name: str, title: str) -> Table:
    ranking = pool.ranking.set_index(["metric", "variant"])
    lines: list[dict[str, Cell]] = [{"variant": pool.shorten(label)} for label in pool.labels]
    friedman: dict[str, Cell] = {"variant": "Friedman's p"}
    counts: dict[str, Cell] = {"variant": "data sets"}
    for metric in metrics:
        own = ranking.loc[metric]
        rank_column = f"{title_of(metric)} rank"
        for line, result in zip(lines, own.itertuples(), strict=True):
            ratio = Estimate(result.ratio, clear=result.p_holm < ranks.ALPHA)
            line[title_of(metric)] = None if np.isnan(result.ratio) else NumberCell(ratio, 3)
            is_best = result.mean_rank == own["mean_rank"].min()
            line[rank_column] = NumberCell(Estimate(result.mean_rank), 1, best=is_best)
        p_value = own["p_friedman"].iloc[0]
        friedman[rank_column] = number(p_value, SCIENTIFIC if p_value < 0.001 else 3)
        counts[rank_column] = len(pool.scores[metric])
    footer = [friedman, counts] if len(pool.labels) > 2 else [counts]
    caption = (
        f"Each score is a ratio to that of {pool.baseline_name}, as the geometric mean over the data sets. "
        f"A star marks a difference by Wilcoxon's signed-rank test, at {ranks.ALPHA:.0%} after Holm's adjustment. "
        f"Rank 1 is the best, and the best mean rank is bold. {EXPLANATION}"
    )
    return Table(name, title, " ".join([caption, *caveats(pool.studies)]), lines + footer, len(footer))


def _by_data_set(pool: Pool, metric: str) -> Table:
    lines: list[dict[str, Cell]] = []
    for data, values in pool.scores[metric].iterrows():
        ratios = values / values.iloc[0]
        cells = {
            pool.shorten(label): NumberCell(Estimate(ratio), 2, best=ratio == ratios.min())
            for label, ratio in ratios.items()
        }
        lines.append({"data set": str(data), **cells})
    caption = f"Each is a ratio to {pool.baseline_name}, and the lowest is bold. scores.csv has the scores."
    return Table(f"{metric}_by_data_set", f"The {title_of(metric)} on each data set", caption, lines)


def tradeoff(pool: Pool) -> list[Picture]:
    """Draw each variant's tail error against its overall error, beside the curve of recalibration alone."""
    if not {"rmse", "tail_rmse"} <= set(pool.scores):
        return []
    figure, (axes,) = style.panels(1, 1, max(3.6, 0.19 * len(pool.labels)))
    points = np.column_stack([pool.ratios("rmse"), pool.ratios("tail_rmse")])
    for place, (label, point) in enumerate(zip(pool.labels, points, strict=True)):
        colour = BLUE if label.startswith("paris") else GREY
        if place == 0:  # the baseline
            colour = RED
        axes.plot(*point, "o", color=colour, markersize=4, label=f"{place + 1}  {pool.shorten(label)}")
        axes.annotate(str(place + 1), point, (3, 3), textcoords="offset points", color=colour, fontsize=7)
    caption = f"Both errors are ratios to those of {pool.baseline_name}. Lower left is better."
    curve = _recalibration_curve(pool)
    if curve is not None:
        axes.plot(*curve.T, color=RED, marker=".", linewidth=1, zorder=1, label="recalibration alone")
        budgets = ", ".join(f"{100 * tradeoff:g}" for tradeoff in CURVE_TRADEOFFS)
        caption += (
            f" The line is that baseline, recalibrated with budgets of {budgets}% of its RMSE. "
            "Only a technique below the line does more than trade one error for the other."
        )
    axes.set(xlabel="RMSE", ylabel="RMSE in the rarest tenth")
    axes.grid()
    figure.legend(loc="outside right center")
    return [pictures.picture(pool, figure, "tradeoff", "Tail error against overall error", caption)]


def _recalibration_curve(pool: Pool) -> np.ndarray | None:
    """The baseline's recalibrated errors as ratios to its plain ones, or None if a run lacks them.

    The shape is (budgets, 2), for the RMSE and the tail's RMSE. Each is a geometric mean over the data sets.
    """
    prefixes = [curve_prefix(tradeoff) for tradeoff in CURVE_TRADEOFFS]
    ratios = []
    for study in pool.studies:
        runs = pool.runs(study, pool.labels[0])
        if not all(f"{prefixes[0]}rmse" in run.metrics for run in runs):
            return None
        recalibrated = np.array([_mean_errors(runs, prefix) for prefix in prefixes])
        ratios.append(recalibrated / _mean_errors(runs, "test/"))
    return np.exp(np.log(ratios).mean(axis=0))


def _mean_errors(runs: list[Run], prefix: str) -> np.ndarray:
    """The mean over the runs of the RMSE, and of the tail's RMSE, whose keys begin with `prefix`."""
    return np.mean([[run.metrics[f"{prefix}rmse"], run.metrics[f"{prefix}tail_rmse"]] for run in runs], axis=0)


def critical_differences(pool: Pool) -> list[Picture]:
    """Draw the variants along their mean ranks, with a bar under each group that the tests cannot tell apart."""
    return [_critical_difference(pool, metric) for metric in RANKED if metric in pool.scores]


def _critical_difference(pool: Pool, metric: str) -> Picture:
    scores = pool.comparable(metric)
    mean_ranks = ranks.mean_ranks(scores)
    order = np.argsort(mean_ranks, kind="stable")
    groups = ranks.cliques(scores)
    count = len(order)
    on_left = (len(order) + 1) // 2
    first_label = 1 + 0.5 * len(groups)  # depths below the axis, in lines of text
    figure, (axes,) = style.panels(1, 1, 0.7 + 0.17 * (first_label + on_left))
    for place, variant in enumerate(order):
        is_left = place < on_left
        line = place if is_left else count - 1 - place
        depth = first_label + line
        rank = mean_ranks[variant]
        edge = 1 if is_left else count
        colour = RED if variant == 0 else GREY
        axes.plot([rank, rank, edge], [0, depth, depth], color=colour, linewidth=0.7, clip_on=False)
        text = f" {pool.shorten(pool.labels[variant])} ({rank:.1f}) "
        axes.text(edge, depth, text, ha="right" if is_left else "left", va="center", color=colour)
    for line, (first, last) in enumerate(groups):
        ends = [mean_ranks[order[first]], mean_ranks[order[last]]]
        depth = 0.6 + 0.5 * line
        axes.plot(ends, [depth, depth], color="black", linewidth=2.5, clip_on=False)
    axes.set(xlim=(1, count), ylim=(first_label + on_left, 0), xticks=range(1, count + 1), yticks=[])
    axes.set_xlabel(f"mean rank by {title_of(metric)}")
    axes.xaxis.set(ticks_position="top", label_position="top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    caption = (
        "A thick bar joins variants of which no two differ by Wilcoxon's signed-rank test, "
        f"at {ranks.ALPHA:.0%} after Holm's adjustment for all pairs."
    )
    return pictures.picture(pool, figure, f"ranks_{metric}", f"Critical differences in {title_of(metric)}", caption)
