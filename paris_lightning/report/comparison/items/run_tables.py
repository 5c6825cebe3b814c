"""The tables of the settings, of alarms, of coverage, of what pruning did, and of run time."""

import numpy as np
import pandas as pd

from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.report.comparison.fairness import settings_of
from paris_lightning.report.comparison.scores import row_weights
from paris_lightning.report.comparison.study import Study, Variant, chosen_cycles
from paris_lightning.report.comparison.table import Cell, Table, decimals_for, number, percentage

PROPER_SCORES = {"CRPS": "crps", "tail CRPS": "tail_crps", "interval score": "interval_score"}
PARTS = (
    "model.",
    "loss.",
    "sampler.",
    "trainer.",
    "pruning.",
    "cycles.",
    "distribution.experts.head.",
    "distribution.experts.forest.",
)
"""Where only some variants have such a part, and agree on it, the line that names the part stands for its settings."""


def settings(study: Study) -> list[Table]:
    """Name each setting in which two variants differ, whether it was given or is a default."""
    reference = study.baseline or study.lead
    holders: dict[str, dict[str, list[Variant]]] = {}  # for each setting, the variants that have each of its values
    for variant in study.variants:
        for key, value in settings_of(variant).items():
            holders.setdefault(key, {}).setdefault(value, []).append(variant)
    lines: list[dict[str, Cell]] = []
    for key in sorted(holders):
        by_value = holders[key]
        some_lack_it = sum(map(len, by_value.values())) < len(study.variants)
        if len(by_value) > 1 or (some_lack_it and not key.startswith(PARTS)):
            reference_first = sorted(by_value, key=lambda value: reference not in by_value[value])
            for value in reference_first:
                names = [study.marked(variant, short=True) for variant in by_value[value]]
                lines.append({"setting": key, "value": value, "variants": "; ".join(names)})
    caption = (
        "These are all the settings in which two variants differ, defaults included. A difference in their scores "
        "may come from any of them. A variant that is not listed under a setting does not have it."
    )
    return [Table("settings", "How the variants differ", caption, lines)] if lines else []


def alarms(study: Study) -> list[Table]:
    """Count hits, misses and false alarms at the subject's alarm levels, or else at the edges of the 10% tail."""
    lines = []
    levels = study.subject.alarm_levels or tuple(study.tail_edges(TAIL).items())
    for side, level in levels:
        sign = "≤" if side == "low" else "≥"
        reaches = np.less_equal if side == "low" else np.greater_equal
        event = f"{study.about['target']} {sign} {level:.6g} {study.about['unit']}".strip()
        for variant in study.variants:
            happened = reaches(study.rows(variant.folds)["y_true"].to_numpy(), level)
            warned = reaches(variant.forecasts(variant.folds), level)
            decimals = 1 if len(variant.seeds) > 1 else 0
            events = int(happened.sum())
            hits = (warned & happened).sum(axis=1)
            false_alarms = (warned & ~happened).sum(axis=1)
            line: dict[str, Cell] = {
                "event": event,
                "variant": study.marked(variant),
                "events": events,
                "hits": number(hits.mean(), decimals),
                "misses": number(events - hits.mean(), decimals),
                "false alarms": number(false_alarms.mean(), decimals),
                "hit rate (%)": percentage(_mean_share(hits, np.full(len(hits), events))),
                "false alarm ratio (%)": percentage(_mean_share(false_alarms, hits + false_alarms)),
            }
            lines.append(line)
    caption = (
        f"The table counts test {study.subject.rows_noun}, as the mean over seeds. Judging only the error in the tail "
        "would reward a model that warns too often. The false alarm ratio is the share of its alarms that were wrong."
    )
    return [Table("alarms", "Hits and false alarms", caption, lines)]


def _mean_share(parts: np.ndarray, wholes: np.ndarray) -> float:
    """Return part / whole, averaged over the seeds whose whole is above 0, or NaN if there are none."""
    defined = wholes > 0
    return (parts[defined] / wholes[defined]).mean() if defined.any() else np.nan


def coverage(study: Study) -> list[Table]:
    """Tabulate the proper scores, coverage and width of each variant that predicts intervals."""
    lines = [_coverage_line(study, variant) for variant in study.variants if variant.has("y_low")]
    caption = (
        "The first three numbers are proper scores in the target's unit, and lower is better. Then comes the share of "
        "test rows inside the interval, overall and in the tenth with the most extreme forecasts. Rows are never "
        "chosen by their outcome here, because even a calibrated interval misses most of those that turned out extreme."
    )
    return [Table("coverage", "The predicted distributions", caption, lines)] if lines else []


def _coverage_line(study: Study, variant: Variant) -> dict[str, Cell]:
    runs = list(variant.runs.values())
    line: dict[str, Cell] = {"variant": study.marked(variant)}
    for name, key in PROPER_SCORES.items():
        values = [run.metrics.get(f"test/{key}", np.nan) for run in runs]
        mean = np.average(values, weights=[len(run.predictions) for run in runs])
        line[name] = number(mean, decimals_for(mean))

    truth = study.rows(variant.folds)["y_true"].to_numpy()
    low = variant.forecasts(variant.folds, "y_low")
    high = variant.forecasts(variant.folds, "y_high")
    inside = (low <= truth) & (truth <= high)
    extreme = np.array([in_tail(forecast, TAIL, study.side) for forecast in variant.forecasts(variant.folds)])
    weights = np.broadcast_to(row_weights(study.rows(variant.folds)), inside.shape)
    width = np.average(high - low, weights=weights)
    return line | {
        "aim (%)": percentage(runs[0].metrics["interval"]),
        "all rows (%)": percentage(np.average(inside, weights=weights), decimals=1),
        "most extreme forecasts (%)": percentage(np.average(inside[extreme], weights=weights[extreme]), decimals=1),
        "mean width": number(width, decimals_for(width)),
    }


def pruning(study: Study) -> list[Table]:
    """Tabulate how much each variant pruned, and how often its ridge strength λ fell to its floor."""
    lines = [_pruning_line(study, variant) for variant in study.variants if variant.cycles]
    caption = (
        "The pruned share is that of the training rows in the cycle chosen on validation data. Cycle 0 keeps every "
        "row. Fine-tuned weights have also seen the pruned rows. The ridge strength "
        "λ falls to its floor when its estimate from the network's weights is too small or negative. "
        "Each rotation of a forecaster counts as a run."
    )
    return [Table("pruning", "How much was pruned, and how often λ fell to its floor", caption, lines)] if lines else []


def _pruning_line(study: Study, variant: Variant) -> dict[str, Cell]:
    cycles = pd.concat(variant.cycles)
    chosen = chosen_cycles(cycles)
    solved = cycles[cycles["lambda"].notna()]
    floored = solved["lambda_floored"].astype(bool)
    _, tail_left = variant.remaining(study.side)
    return {
        "variant": study.marked(variant),
        "runs": len(variant.histories),
        "chose cycle 0": int((chosen["cycle"] == 0).sum()),
        "mean pruned (%)": percentage(chosen["pruned_fraction"].mean()),
        "least (%)": percentage(chosen["pruned_fraction"].min()),
        "most (%)": percentage(chosen["pruned_fraction"].max()),
        "of the tail, pruned (%)": percentage(1 - tail_left),
        "weights": variant.weights(),
        "cycles with a λ": len(solved),
        "λ at its floor": int(floored.sum()) if len(solved) else None,
        "λ at its floor (%)": percentage(floored.mean()) if len(solved) else None,
    }


def run_time(study: Study) -> list[Table]:
    """Tabulate how long each variant's runs took, and how much of that went to choosing rows."""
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
    caption = "These are wall-clock times, so they depend on what else the machine was doing."
    return [Table("run_time", "Run time", caption, lines)]
