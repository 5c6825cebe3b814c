"""The tables that compare variants by their test errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from paris_lightning.report.fairness import caveats
from paris_lightning.report.run_scores import EXPLANATION, mean_scores, title_of
from paris_lightning.report.scores import MEAN, MIN_UNITS, SERA, Estimate, common_folds, difference, rmse, score
from paris_lightning.report.study import Folds, Study, Variant
from paris_lightning.report.table import Cell, NumberCell, Table, decimals_for, number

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

    def entry(variant: Variant, column: str, model: str, weights: str, last_cycle: bool = False) -> Entry:
        rows, tail = variant.remaining(study.side, last_cycle=last_cycle)
        left = {"rows left (%)": number(100 * rows, 0), "of the tail (%)": number(100 * tail, 0)}
        return Entry(variant, column, {"model": model, "weights": weights, **left})

    entries = []
    for variant in study.variants:
        if variant.keep is not None:
            entries.append(entry(variant, "y_pred", "kept rows", "new"))
        if variant.cycles and variant.has("y_pred_last"):
            entries.append(entry(variant, "y_pred_last", "last cycle", variant.weights(last_cycle=True), True))
        if variant.cycles and variant.has("y_pred_retrained"):
            entries.append(entry(variant, "y_pred_retrained", "retrained", "new", True))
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
    decimals = _decimals(study, MEAN)
    lines = []
    names = {variant: study.marked(variant, short=True) for variant in study.variants}
    pruners = {
        variant: (f"pruned by {names[variant]} (%)", f"of the tail, by {names[variant]} (%)")
        for variant in study.variants
        if variant.prunes
    }

    def table_line(head: str, errors: dict[Variant, float], rivals: Sequence[Variant], over: Folds) -> dict[str, Cell]:
        """Build a line in which the best of `rivals` is bold, with the pruned shares of the folds in `over`."""
        best = _lowest({variant: errors[variant] for variant in rivals if not variant.knows_last_value})
        cells: dict[str, Cell] = {"fold": head, **dict.fromkeys([*names.values(), *chain(*pruners.values())])}
        for variant, error in errors.items():
            cells[names[variant]] = NumberCell(Estimate(error), decimals, best=variant is best)
            if variant in pruners and over:
                for column, left in zip(pruners[variant], variant.remaining(study.side, folds=over), strict=True):
                    cells[column] = number(100 * (1 - left), 0)
        return cells

    fold_errors: dict[Variant, list[float]] = {variant: [] for variant in study.variants}
    for fold, run in study.tests.items():
        present = [variant for variant in study.variants if fold in variant.folds]
        for variant in present:
            fold_errors[variant].append(rmse(variant.forecasts((fold,)), run.predictions["y_true"].to_numpy()))
        lines.append(
            table_line(str(fold), {variant: fold_errors[variant][-1] for variant in present}, present, (fold,))
        )
    complete = [variant for variant in study.variants if variant.folds == study.folds]
    means = {variant: float(np.mean(errors)) for variant, errors in fold_errors.items()}
    spreads = {variant: float(np.std(errors, ddof=1)) for variant, errors in fold_errors.items() if len(errors) > 1}
    footer = [table_line("mean", means, complete, study.folds)]
    if spreads:
        footer.append(table_line("SD", spreads, [], ()))
    caption = "Each error is the mean over seeds, and SD is the standard deviation over folds. "
    caption += "The lowest error of each line is bold."
    if any(variant.knows_last_value for variant in study.variants):
        caption += " Variants that know the target's last value do not compete for that."
    if pruners:
        caption += " The pruned share is that of the cycle chosen on validation data."
    if fine_tuned := [names[variant] for variant in pruners if variant.weights() == "fine-tuned"]:
        caption += f" These are fine-tuned, and so have seen the pruned rows: {'; '.join(fine_tuned)}."
    if study.shared_settings:
        caption += f" Every network has {', '.join(sorted(study.shared_settings))}."
    return [Table("folds", study.with_unit("Test RMSE of each fold"), caption, lines + footer, len(footer))]


def scores_and_differences(
    study: Study, name: str, title: str, caption: str, entries: list[Entry], without: Folds = ()
) -> list[Table]:
    """Return a table of the entries' scores, and one of their differences from the baseline if there are any.

    The folds in `without` are left out. Only variants that have every fold, and do not know the target's last value,
    compete for the best score.
    """
    scores = [score(study, entry.variant, entry.column, without) for entry in entries]
    rivals = [
        index
        for index, entry in enumerate(entries)
        if entry.variant.folds == study.folds and not entry.variant.knows_last_value
    ]
    lines = []
    paired = []
    for index, entry in enumerate(entries):
        variant = entry.variant
        head: dict[str, Cell] = {"variant": study.marked(variant), **entry.cells}
        if scores[index]:
            line = {**head, "folds": len(set(variant.folds) - set(without)), "seeds": len(variant.seeds)}
            for key, estimate in scores[index].items():
                best = _lowest({rival: scores[rival][key].value for rival in rivals})
                line[key] = NumberCell(estimate, _decimals(study, key), best=best == index)
            lines.append(line)
        if changes := difference(study, variant, entry.column, without):
            cells = {key: NumberCell(change, _decimals(study, key), signed=True) for key, change in changes.items()}
            paired.append({**head, "folds": len(common_folds(study, variant, without)), **cells})

    unit = f"Errors are in {study.about['unit']}. " if study.about["unit"] else ""
    brackets = f"Brackets hold the 95% interval from resampling {study.resampled}s."
    caption += f" {unit}{brackets}"
    if any(len(entry.variant.seeds) > 1 for entry in entries):
        caption += " Each score is the mean over seeds ± their standard deviation."
    if len(rivals) > 1:
        among = " among the unmarked variants" if len(rivals) < len(entries) else ""
        caption += f" The lowest score{among} is bold."
    tables = [Table(name, title, caption, lines)]
    if paired and study.baseline:
        rival = study.marked(study.baseline, short=True)
        caption = (
            f"Each number is a score minus that of {rival}, on the folds that both have. Below 0 is better. "
            f"{unit}{brackets} A star marks an interval that excludes 0 and rests on at least {MIN_UNITS} "
            f"{study.resampled}s, with no correction for the number of comparisons."
        )
        if len(study.baseline.seeds) > 1:
            caption += " After ± comes the difference's standard deviation over seeds, which the interval leaves out."
        title = f"{title}{'' if title.endswith('?') else '.'} Paired difference from {rival}"
        tables.append(Table(f"{name}_paired", title, caption, paired))
    return tables


def _decimals(study: Study, name: str) -> int:
    """Return the decimals for a score. All the RMSEs of a study share one precision, and SERA has another."""
    sizes = [score(study, variant)[SERA if name == SERA else MEAN].value for variant in study.variants]
    return decimals_for(float(np.median(sizes)))


def _lowest(values: dict) -> object:
    """Return the key of the lowest value, or None if there are fewer than two values."""
    return min(values, key=values.__getitem__) if len(values) > 1 else None
