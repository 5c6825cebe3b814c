"""`--sum`, `--max` and `--min`: the table that answers a question about many rows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import HasOrigins, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.errors import UserError
from paris_lightning.runs.answers import Questions, with_columns
from paris_lightning.tables.contents import read_labels
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.uncertainty.joint import usual_draws
from paris_lightning.uncertainty.simulated import MIN_DRAWS_BEYOND, draws_needed

MAX_DRAWS = 10_000_000
MAX_CELLS = 4_000_000_000
"""However far out a level is, these limit the draws, and the rows × draws."""
DRAW_MARGIN = 5
"""An extreme level gets this many times the draws that it needs, up to the limit divided by the same factor."""


def totals(
    distribution: Distribution, keys: pd.DataFrame, how: str, asked: Questions, labelled: Rows | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A line for each combination of the `keys`, in order of first appearance, and notes.

    With the `labelled` rows of a replay, a line whose rows all have a label gets `y_true`.
    """
    if (asked.layers and how != "sum") or len(asked.layers) > 1:
        raise UserError("--layer goes with --sum alone, and one layer at a time. It is then applied to each row")
    groups = np.zeros(len(keys), int)
    if len(keys.columns):
        groups = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    draws = _draws(len(distribution), asked)
    if how == "sum":
        layer = next(iter(asked.layers.values()), None)
        result = distribution.sum(groups, draws=draws, layer=layer)
    else:
        extreme = {"max": distribution.max, "min": distribution.min}[how]
        result = extreme(groups, draws=draws)
    truth = {} if labelled is None else _true_values(labelled, groups, how, asked)
    asked = replace(asked, layers={})  # the layer has been applied to each row
    columns = asked.columns(result)
    _, first_rows = np.unique(groups, return_index=True)
    table = keys.iloc[first_rows].reset_index(drop=True)
    table = with_columns(table, {"rows": np.bincount(groups), **truth, "y_mean": columns.pop("y_mean"), **columns})
    return table, asked.bound_notes(result)


def _true_values(rows: Rows, groups: np.ndarray, how: str, asked: Questions) -> dict[str, np.ndarray]:
    """The column `y_true`, and `censored` if it can be only a bound. There are none if no group has all its labels."""
    labels = rows.y
    for low, high in asked.layers.values():
        labels = labels.clip(low, high) - low
    is_complete = np.bincount(groups, np.isnan(labels)) == 0
    if not is_complete.any():
        return {}
    columns = {"y_true": pd.Series(labels).groupby(groups).agg(how).where(is_complete).to_numpy()}
    if "censored" in rows.info:
        columns["censored"] = np.sign(np.bincount(groups, rows.info["censored"])).astype(int)
    return columns


def keys_of(rows: Rows, recipe: Any, source: Path | None, by: list[str]) -> pd.DataFrame:
    """The columns that `--by` names, after the origin if the rows are forecasts."""
    keys = pd.DataFrame(index=rows.info.index)
    origins = recipe.origins(rows) if isinstance(recipe, HasOrigins) else None
    if origins is not None:
        keys["origin"] = origins
    for name in by:
        if name in ("rows", "y_mean", "y_low", "y_high"):
            raise UserError(f"the answer has a column {name!r} of its own. Rename that column of the input")
        if isinstance(recipe, TableRecipe) and source is not None:
            keys[name] = read_labels(source, recipe.form, recipe.needed, name)[: len(rows)]
        elif name in rows.info:
            keys[name] = rows.info[name]
        else:
            raise UserError(f"forecasts cannot be grouped by {name!r}. Give --by one of: {', '.join(rows.info)}")
    return keys


def _draws(rows: int, asked: Questions) -> int:
    """The usual number of draws, or more if a level is far out."""
    rarest = asked.rarest_level
    needed = draws_needed(rarest)
    usual = usual_draws(rows)
    affordable = min(MAX_DRAWS, MAX_CELLS // rows)
    most = max(affordable, usual)
    if needed > most:
        raise UserError(
            f"a level of 1 in {1 / rarest:,.0f} needs {needed:,} draws of {rows:,} rows, and the limit is {most:,}. "
            f"Ask for a level of at most 1 in {most // MIN_DRAWS_BEYOND:,}"
        )
    with_margin = min(DRAW_MARGIN * needed, most // DRAW_MARGIN)
    return max(usual, with_margin, needed)
