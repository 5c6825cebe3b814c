"""The table of scores that ends `paris run`."""

import re
from typing import Any

STEPS = ("pruned", "recalibrated")
"""The scores from before a step are stored under "un" and its name, as in `unpruned/test_rmse`."""


def closing_table(metrics: dict[str, Any], title: str, method: str) -> list[list[str]]:
    """The cells of each line: a label, a column for the plain model, and one for each step that followed."""
    steps = [step for step in STEPS if any(key.startswith(f"un{step}/") for key in metrics)]
    header = [title, "plain" if steps else method, *steps]
    blanks = [""] * len(steps)
    final_lines = [[label, *blanks, cell] for label, cell in _final_scores(metrics).items()]
    return [header, *_training_lines(metrics, steps), *_rmse_lines(metrics, steps), *final_lines]


def _training_lines(metrics: dict[str, Any], steps: list[str]) -> list[list[str]]:
    """What the model of each column trained on."""
    if "n_kept_rows" not in metrics:
        cells = [f"{metrics['n_train']:,}"] * (1 + len(steps))
        return [["training rows", *cells]]
    weights = "fine-tuned" if metrics["fine_tuned"] else "new"
    labels = ["training rows", "  of the tail", "weights"]
    kept = [f"{metrics['n_kept_rows']:,}", f"{metrics['n_kept_tail_rows']:,}", weights]
    whole = [f"{metrics['n_rows']:,}", f"{metrics['n_tail_rows']:,}", "new"]
    first = whole if "pruned" in steps else kept
    columns = [labels, first] + [kept] * len(steps)
    return [list(line) for line in zip(*columns, strict=True)]


def _rmse_lines(metrics: dict[str, Any], steps: list[str]) -> list[list[str]]:
    labels = {
        "val/rmse": f"{_validation_name(metrics)} RMSE",
        "test/rmse": "test RMSE",
        "test/rmse_without_wrong": "test RMSE, no wrong rows",
        "test/tail_rmse": f"test RMSE, rarest {metrics.get('test/tail_share', 0):.0%}",
    }
    if metrics.get("test/rmse_without_wrong") == metrics.get("test/rmse"):
        del labels["test/rmse_without_wrong"]
    lines = []
    for key, label in labels.items():
        if key in metrics:
            earlier = [metrics.get(f"un{step}/{key.replace('/', '_')}") for step in steps]
            cells = ["" if value is None else f"{value:.4g}" for value in (*earlier, metrics[key])]
            lines.append([label + _unit(metrics), *cells])
    return lines


def _final_scores(metrics: dict[str, Any]) -> dict[str, str]:
    """The scores that only the final model has, by their labels."""
    unit = _unit(metrics)
    scores = {}
    matches = [re.fullmatch(r"horizon_(\d+)/test_rmse", key) for key in metrics]
    for horizon in sorted(int(match[1]) for match in matches if match):
        rmse = metrics[f"horizon_{horizon}/test_rmse"]
        scores[f"  test RMSE, {horizon} h ahead{unit}"] = f"{rmse:.4g}"
    if "test/crps" in metrics:
        scores[f"test CRPS{unit}"] = f"{metrics['test/crps']:.4g}"
    elif "val/crps" in metrics:
        scores[f"{_validation_name(metrics)} CRPS{unit}"] = f"{metrics['val/crps']:.4g}"
    if "test/coverage" in metrics:
        scores[f"inside the {metrics['interval']:.0%} interval"] = f"{metrics['test/coverage']:.0%}"
    return scores


def _validation_name(metrics: dict[str, Any]) -> str:
    return "validation" if metrics["n_val"] else "out-of-fold"


def _unit(metrics: dict[str, Any]) -> str:
    return f" ({metrics['unit']})" if metrics["unit"] else ""
