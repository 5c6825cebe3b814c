"""The tables of alarms, of coverage, of what pruning did, and of run time."""

import numpy as np
import pandas as pd

from paris_lightning.report.study import Study
from paris_lightning.report.table import Cell, Table, decimals_for, number
from paris_lightning.tails import TAIL, in_tail

STORM_LEVELS = (-100, -200)
SCORES = {"CRPS": "crps", "tail CRPS": "tail_crps", "interval score": "interval_score"}


def alarms(study: Study) -> list[Table]:
    """An event is a storm level reached, or for a table a value in the 10% tail."""
    lines = []
    levels = [("low", level) for level in STORM_LEVELS] if study.of_storms else study.tail_edges(TAIL).items()
    for side, level in levels:
        sign, reaches = ("≤", np.less_equal) if side == "low" else ("≥", np.greater_equal)
        event = f"{study.about['target']} {sign} {level:.6g} {study.about['unit']}".strip()
        for variant in study.variants:
            happened = reaches(study.rows(variant.folds)["y_true"].to_numpy(), level)
            warned, decimals = reaches(variant.forecasts(variant.folds), level), int(len(variant.seeds) > 1)
            hits, false = (warned & happened).sum(axis=1), (warned & ~happened).sum(axis=1)
            line: dict[str, Cell] = {
                "event": event,
                "variant": study.marked(variant),
                "events": int(happened.sum()),
                "hits": number(hits.mean(), decimals),
                "misses": number(happened.sum() - hits.mean(), decimals),
                "false alarms": number(false.mean(), decimals),
                "hit rate (%)": number(_percent(hits, np.full(len(hits), happened.sum())), 0),
                "false alarm ratio (%)": number(_percent(false, hits + false), 0),
            }
            lines.append(line)
    caption = (
        f"Counts of test {'hours' if study.of_storms else 'rows'}, as the mean over seeds. Error in the tail alone "
        "rewards a model for crying wolf; the false alarm ratio is the share of its alarms that were wrong."
    )
    return [Table("alarms", "Hits and false alarms", caption, lines)]


def coverage(study: Study) -> list[Table]:
    lines: list[dict[str, Cell]] = []
    for variant in study.variants:
        runs = list(variant.runs.values())
        if variant.has("y_low"):
            truth = study.rows(variant.folds)["y_true"].to_numpy()
            low, high = (variant.forecasts(variant.folds, column) for column in ("y_low", "y_high"))
            inside, side = (low <= truth) & (truth <= high), study.about["side"]
            extreme = np.array([in_tail(own, TAIL, side) for own in variant.forecasts(variant.folds)])
            line: dict[str, Cell] = {"variant": study.marked(variant)}
            for name, key in SCORES.items():
                values = [run.metrics.get(f"test/{key}", np.nan) for run in runs]
                mean = np.average(values, weights=[len(run.predictions) for run in runs])
                line[name] = number(mean, decimals_for(mean))
            line |= {
                "aim (%)": number(100 * runs[0].metrics["interval"], 0),
                "all rows (%)": number(100 * inside.mean(), 1),
                "most extreme forecasts (%)": number(100 * inside[extreme].mean(), 1),
                "mean width": number(width := (high - low).mean(), decimals_for(width)),
            }
            lines.append(line)
    caption = (
        "Three proper scores in the target's unit, where lower is better; then the share of test rows inside the "
        "interval, overall and in the tenth with the most extreme forecasts. Rows are never chosen by their "
        "outcome here: an honest interval must miss most of those that turned out extreme."
    )
    return [Table("coverage", "The predicted distributions", caption, lines)] * bool(lines)


def _percent(parts: np.ndarray, wholes: np.ndarray) -> float:
    """The mean over the seeds that have a whole."""
    return 100 * (parts[wholes > 0] / wholes[wholes > 0]).mean() if wholes.any() else np.nan


def pruning(study: Study) -> list[Table]:
    lines: list[dict[str, Cell]] = []
    for variant in study.variants:
        if variant.cycles:
            cycles = pd.concat(variant.cycles)
            chosen, solved = cycles[cycles["chosen"].astype(bool)], cycles[cycles["lambda"].notna()]
            floored = solved["lambda_floored"].astype(bool)
            lines.append(
                {
                    "variant": study.marked(variant),
                    "runs": len(variant.histories),
                    "chose cycle 0": int((chosen["cycle"] == 0).sum()),
                    "mean pruned (%)": number(100 * chosen["pruned_fraction"].mean(), 0),
                    "least (%)": number(100 * chosen["pruned_fraction"].min(), 0),
                    "most (%)": number(100 * chosen["pruned_fraction"].max(), 0),
                    "cycles with a λ": len(solved),
                    "λ at its floor": int(floored.sum()) if len(solved) else None,
                    "λ at its floor (%)": number(100 * floored.mean(), 0) if len(solved) else None,
                }
            )
    caption = (
        "The share of training rows gone in the cycle chosen on validation data; cycle 0 keeps every row. "
        "λ falls to its floor when its estimate from the network's weights is too small or negative. "
        "Each rotation of a forecaster counts as a run."
    )
    return [Table("pruning", "How much was pruned, and how often λ fell to its floor", caption, lines)] * bool(lines)


def run_time(study: Study) -> list[Table]:
    lines: list[dict[str, Cell]] = []
    for variant in study.variants:
        seconds = [run.metrics["seconds"] for run in variant.runs.values()]
        choosing = [cycles["prune_seconds"].sum() for cycles in variant.cycles if "prune_seconds" in cycles]
        lines.append(
            {
                "variant": study.marked(variant),
                "runs": len(seconds),
                "median run (s)": number(float(np.median(seconds)), 1),
                "of it, choosing rows (s)": number(float(np.median(choosing)), 1) if choosing else None,
                "all runs (min)": number(sum(seconds) / 60, 1),
            }
        )
    caption = "Wall-clock time as each run recorded it, so it depends on what else the machine was doing."
    return [Table("run_time", "Run time", caption, lines)]
