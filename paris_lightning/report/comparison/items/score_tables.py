"""The tables that compare variants by their test errors."""

from dataclasses import dataclass, field, replace

import numpy as np

from paris_lightning.report.comparison.fairness import caveats
from paris_lightning.report.comparison.run_scores import EXPLANATION, mean_scores, title_of
from paris_lightning.report.comparison.scores import (
    MEAN,
    MIN_UNITS,
    SERA,
    Estimate,
    common_folds,
    difference,
    rmse,
    row_weights,
    score,
)
from paris_lightning.report.comparison.study import Folds, Study, Variant
from paris_lightning.report.comparison.table import (
    Cell,
    NumberCell,
    Table,
    decimals_for,
    number,
    percentage,
    with_full_stop,
)

POOLED = ("rmse", "tail_rmse", "sera")
"""The comparison has these already, from the pooled test rows."""


@dataclass(frozen=True)
class Entry:
    """One line of a comparison: a variant, one of its forecasts, and cells that describe it."""

    variant: Variant
    column: str = "y_pred"
    cells: dict[str, Cell] = field(default_factory=dict)


def comparison(study: Study) -> list[Table]:
    """Tabulate each variant's error overall and in the tails, and its difference from the baseline."""
    tail = {"low": "lowest", "high": "highest", "both": "most extreme (half on each side)"}[study.side]
    caption = (
        f"Mean RMSE is the mean over folds. cRMSE q% is the RMSE of the q% of the pooled test rows with the {tail} "
        f"true {study.about['target']}."
    )
    if "relevance" in study.columns:
        caption += " SERA is the sum of squared errors, each weighted by its row's relevance."
    entries = [Entry(variant) for variant in study.variants]
    tables = scores_and_differences(study, "comparison", "Error overall and in the tail", caption, entries)
    return [replace(table, caption=" ".join([table.caption, *caveats([study])])) for table in tables]


def further_scores(study: Study) -> list[Table]:
    """Tabulate the scores that each run computed for itself, as means over the folds and seeds."""
    lines: list[dict[str, Cell]] = []
    for variant in study.variants:
        means = mean_scores(list(variant.runs.values()))
        cells = {
            title_of(name): number(value, decimals_for(abs(value)))
            for name, value in means.items()
            if name not in POOLED
        }
        lines.append({"variant": study.marked(variant), **cells})
    caption = f"Each is the mean over folds and seeds. {EXPLANATION}"
    return [Table("further_scores", "Further scores", caption, lines)] if any(len(line) > 1 for line in lines) else []


def quarter(study: Study) -> list[Table]:
    """Tabulate the errors of the most heavily pruned models, beside how many rows they had left."""

    def entry(variant: Variant, column: str, model: str, weights: str) -> Entry:
        last_cycle = column != "y_pred"
        rows, tail = variant.remaining(study.side, last_cycle=last_cycle)
        left = {"rows left (%)": percentage(rows), "of the tail (%)": percentage(tail)}
        return Entry(variant, column, {"model": model, "weights": weights, **left})

    entries = []
    for variant in study.variants:
        if variant.keep is not None:
            entries.append(entry(variant, "y_pred", "kept rows", "new"))
        if variant.cycles and variant.has("y_pred_last"):
            entries.append(entry(variant, "y_pred_last", "last cycle", variant.weights(last_cycle=True)))
        if variant.cycles and variant.has("y_pred_retrained"):
            entries.append(entry(variant, "y_pred_retrained", "retrained", "new"))
    if not entries:
        return []
    if study.baseline and study.baseline.keep is None:
        entries.insert(0, entry(study.baseline, "y_pred", "baseline", study.baseline.weights()))
    caption = (
        "These are the errors with the fewest rows, whether or not validation chose that cycle. Fine-tuned weights "
        "have seen the deleted rows in earlier cycles. Only new weights show what the rows that are left can do alone."
    )
    return scores_and_differences(study, "quarter", "What the rows that are left achieve", caption, entries)


def folds(study: Study) -> list[Table]:
    """Tabulate each variant's test RMSE and pruned share in each fold."""
    lines = []
    fold_errors: dict[Variant, list[float]] = {variant: [] for variant in study.variants}
    for fold, run in study.tests.items():
        truth = run.predictions["y_true"].to_numpy()
        weights = row_weights(run.predictions)
        present = [variant for variant in study.variants if fold in variant.folds]
        errors = {variant: rmse(variant.forecasts((fold,)), truth, weights) for variant in present}
        lines.append(_fold_line(study, str(fold), errors, rivals=present, pruned_in=(fold,)))
        for variant, error in errors.items():
            fold_errors[variant].append(error)

    complete = [variant for variant in study.variants if variant.folds == study.folds]
    means = {variant: float(np.mean(values)) for variant, values in fold_errors.items()}
    spreads = {variant: float(np.std(values, ddof=1)) for variant, values in fold_errors.items() if len(values) > 1}
    footer = [_fold_line(study, "mean", means, rivals=complete, pruned_in=study.folds)]
    if spreads:
        footer.append(_fold_line(study, "SD", spreads, rivals=[], pruned_in=()))
    title = study.with_unit("Test RMSE of each fold")
    return [Table("folds", title, _folds_caption(study), lines + footer, len(footer))]


def _fold_line(
    study: Study, head: str, errors: dict[Variant, float], *, rivals: list[Variant], pruned_in: Folds
) -> dict[str, Cell]:
    """Build a line in which the best of `rivals` is bold, with the pruned shares of the folds in `pruned_in`."""
    best = _lowest({variant: errors[variant] for variant in rivals if not variant.knows_last_value})
    decimals = _decimals(study, MEAN)
    error_cells: dict[str, Cell] = {}
    pruned_cells: dict[str, Cell] = {}
    for variant in study.variants:
        name = study.marked(variant, short=True)
        error_cells.setdefault(name, None)
        if variant in errors:
            error_cells[name] = NumberCell(Estimate(errors[variant]), decimals, best=variant is best)
        if variant.prunes:
            rows_left = tail_left = np.nan
            if variant in errors and pruned_in:
                rows_left, tail_left = variant.remaining(study.side, folds=pruned_in)
            pruned_cells[f"pruned by {name} (%)"] = percentage(1 - rows_left)
            pruned_cells[f"of the tail, by {name} (%)"] = percentage(1 - tail_left)
    return {"fold": head, **error_cells, **pruned_cells}


def _folds_caption(study: Study) -> str:
    pruners = [variant for variant in study.variants if variant.prunes]
    fine_tuned = [study.marked(variant, short=True) for variant in pruners if variant.weights() == "fine-tuned"]
    caption = "Each error is the mean over seeds, and SD is the standard deviation over folds. "
    caption += "The lowest error of each line is bold."
    if any(variant.knows_last_value for variant in study.variants):
        caption += " Variants that know the target's last value do not compete for that."
    if pruners:
        caption += " The pruned share is that of the cycle chosen on validation data."
    if fine_tuned:
        caption += f" These are fine-tuned, and so have seen the pruned rows: {'; '.join(fine_tuned)}."
    if study.shared_settings:
        caption += f" Every network has {', '.join(sorted(study.shared_settings))}."
    return caption


def scores_and_differences(
    study: Study, name: str, title: str, caption: str, entries: list[Entry], without: Folds = ()
) -> list[Table]:
    """Return a table of the entries' scores, and one of their differences from the baseline if there are any.

    The folds in `without` are left out.
    """
    scores = _score_table(study, name, title, caption, entries, without)
    return [scores, *_difference_table(study, name, title, entries, without)]


def _score_table(study: Study, name: str, title: str, caption: str, entries: list[Entry], without: Folds) -> Table:
    """Tabulate the entries' scores, with the best of each column in bold."""
    scores = [score(study, entry.variant, entry.column, without) for entry in entries]
    rivals = [index for index, entry in enumerate(entries) if study.is_comparable(entry.variant)]
    lines = []
    for index, entry in enumerate(entries):
        if not scores[index]:
            continue
        variant = entry.variant
        line: dict[str, Cell] = {"variant": study.marked(variant), **entry.cells}
        line["folds"] = len(variant.folds_without(without))
        line["seeds"] = len(variant.seeds)
        for key, estimate in scores[index].items():
            best = _lowest({rival: scores[rival][key].value for rival in rivals})
            line[key] = NumberCell(estimate, _decimals(study, key), best=best == index)
        lines.append(line)

    caption += f" {_unit_and_brackets(study)}"
    if any(len(entry.variant.seeds) > 1 for entry in entries):
        caption += " Each score is the mean over seeds ± their standard deviation."
    if len(rivals) > 1:
        among = " among the unmarked variants" if len(rivals) < len(entries) else ""
        caption += f" The lowest score{among} is bold."
    return Table(name, title, caption, lines)


def _difference_table(study: Study, name: str, title: str, entries: list[Entry], without: Folds) -> list[Table]:
    """Tabulate the entries' paired differences from the baseline, or return nothing if there are none."""
    lines = []
    for entry in entries:
        changes = difference(study, entry.variant, entry.column, without)
        if not changes:
            continue
        line: dict[str, Cell] = {"variant": study.marked(entry.variant), **entry.cells}
        line["folds"] = len(common_folds(study, entry.variant, without))
        for key, change in changes.items():
            line[key] = NumberCell(change, _decimals(study, key), signed=True)
        lines.append(line)
    if not lines or study.baseline is None:
        return []

    baseline = study.marked(study.baseline, short=True)
    caption = (
        f"Each number is a score minus that of {baseline}, on the folds that both have. Below 0 is better. "
        f"{_unit_and_brackets(study)} A star marks an interval that excludes 0 and rests on at least {MIN_UNITS} "
        f"{study.resampled}s, with no correction for the number of comparisons."
    )
    if len(study.baseline.seeds) > 1:
        caption += " After ± comes the difference's standard deviation over seeds, which the interval leaves out."
    return [Table(f"{name}_paired", f"{with_full_stop(title)} Paired difference from {baseline}", caption, lines)]


def _unit_and_brackets(study: Study) -> str:
    unit = f"Errors are in {study.about['unit']}. " if study.about["unit"] else ""
    return f"{unit}Brackets hold the 95% interval from resampling {study.resampled}s."


def _decimals(study: Study, name: str) -> int:
    """Return the decimals for a score. All the RMSEs of a study share one precision, and SERA has another."""
    reference = SERA if name == SERA else MEAN
    sizes = [score(study, variant)[reference].value for variant in study.variants]
    return decimals_for(float(np.median(sizes)))


def _lowest(values: dict) -> object:
    """Return the key of the lowest value, or None if there are fewer than two values."""
    return min(values, key=lambda key: values[key]) if len(values) > 1 else None
