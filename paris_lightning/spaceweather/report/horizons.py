"""Reporting a run of `horizon=all`, which forecasts every hour from one to six hours ahead."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `paris dashboard --help` imports this module, and should not wait for pandas.
    import pandas as pd


def split_by_horizon(
    metrics: dict[str, Any], predictions: "pd.DataFrame"
) -> list[tuple[dict[str, Any], "pd.DataFrame"]]:
    """Return the metrics and the test predictions of each horizon, as if each had been a run by itself.

    Scores, whose keys hold a "/", are dropped because they pool the horizons. The list is empty for any run that was
    not made with `horizon=all`.
    """
    if metrics.get("horizon") != "all":
        return []
    shared = {name: value for name, value in metrics.items() if "/" not in name}
    parts = []
    for horizon, rows in predictions.groupby("horizon"):
        specific = {
            "horizon": horizon,
            "variant": shared["variant"].replace("horizon=all", f"horizon={horizon} of all"),
            "settings_fingerprint": f"{shared['settings_fingerprint']}-{horizon}",
            "n_test": len(rows),
        }
        parts.append((shared | specific, rows.reset_index(drop=True)))
    return parts
