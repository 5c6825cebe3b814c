"""The test scores that each run computed for itself, in metrics.json."""

from collections.abc import Sequence

import numpy as np

from paris_lightning.report.comparison.runs import Run

OVERALL = {"rmse": "RMSE", "tail_rmse": "tail RMSE", "sera": "SERA", "mae": "MAE", "gm": "GM", "f1": "F1"}
BY_SHOT = {
    f"{shot}_{name}": f"{shot}-shot {name.upper()}" for name in ("mae", "gm") for shot in ("many", "medium", "few")
}
EXPLANATION = (
    "GM is the geometric mean of the absolute errors. F1 is that for regression, and higher is better. "
    "Many-, medium- and few-shot rows lie where the training labels are dense, thinner and sparse."
)


def title_of(name: str) -> str:
    return (OVERALL | BY_SHOT).get(name, name)


def mean_scores(runs: Sequence[Run]) -> dict[str, float]:
    """Each score's mean over the runs that have it. A fold may have no row of some shot, and no event for F1."""
    own = [name for run in runs for name in run.metrics.get("own_metrics", ())]
    means = {}
    for name in dict.fromkeys([*OVERALL, *own, *BY_SHOT]):
        values = [run.metrics.get(f"test/{name}") for run in runs]
        if known := [value for value in values if isinstance(value, int | float)]:
            means[name] = float(np.mean(known))
    return means
