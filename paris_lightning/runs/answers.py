"""What a user asks of each row's distribution, and the columns that answer it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.reach import Reach
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.errors import SettingError, UserError, share
from paris_lightning.model import Model
from paris_lightning.runs.upgrades.intervals import Intervals

NO_ROWS = Distribution(np.empty((0, len(SCORES))), Warp())
BLOCK_ROWS = 1 << 15


@dataclass(frozen=True)
class Questions:
    """The levels and thresholds that were asked for. A number's key is its spelling in its column's name."""

    interval: float
    quantiles: dict[str, float]
    above: dict[str, float]
    below: dict[str, float]
    layers: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, interval: Any, quantiles: Sequence = (), above: Sequence = (), below: Sequence = (), layer: Sequence = ()
    ) -> "Questions":
        """Check and convert the questions, which may be numbers or text as it was typed."""
        return cls(
            interval=share("--interval", _number(interval)),
            quantiles={str(level).strip(): share("each level of --quantiles", _number(level)) for level in quantiles},
            above=_thresholds("--above", above),
            below=_thresholds("--below", below),
            layers=dict(map(_layer, layer)),
        )

    def columns(self, distribution: Distribution, means: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The output columns that answer the questions, each with one value for each row of `distribution`.

        Give its `means` if they are known already, since they take long to work out.
        """
        levels = [(1 - self.interval) / 2, (1 + self.interval) / 2, *self.quantiles.values()]
        low, high, *quantiles = distribution.quantile(levels).T
        columns = {"y_low": low, "y_high": high, "y_mean": distribution.mean() if means is None else means}
        columns |= {f"q{name}": values for name, values in zip(self.quantiles, quantiles, strict=True)}
        columns |= {f"p_above_{name}": distribution._probabilities(value, 1) for name, value in self.above.items()}
        columns |= {f"p_below_{name}": distribution._probabilities(value, -1) for name, value in self.below.items()}
        return columns | {f"layer_{name}": distribution.layer(*ends) for name, ends in self.layers.items()}

    def bound_notes(self, distribution: Distribution) -> list[str]:
        """A note for each side on which a bound that was only guessed decides a probability."""
        sides = ((1, self.above), (-1, self.below))
        return [note for side, asked in sides for note in distribution._bound_notes(list(asked.values()), side)]

    def reach_notes(self, reach: Reach) -> list[str]:
        """One note if a level lies far past the training rows, and one if the mean may be infinite."""
        return [*reach.level_notes(self.rarest_level), *reach.mean_notes()]

    @property
    def rarest_level(self) -> float:
        """The smallest tail probability among the quantiles and the interval's ends."""
        levels = [(1 - self.interval) / 2, *self.quantiles.values()]
        return min(min(level, 1 - level) for level in levels)


def in_blocks(rows: Rows) -> Iterator[Rows]:
    """A table's rows in even blocks, which bound the memory that answering them takes. Each is answered in float32."""
    if len(rows) <= 2 * BLOCK_ROWS:
        yield rows
        return
    for positions in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / BLOCK_ROWS)):
        yield rows[positions]


def distribution_of(model: Model, rows: Rows) -> Distribution:
    if not len(rows):
        raise UserError("there are no rows to combine. Give at least one")
    if (distribution := model.distribution(rows)) is None:
        raise UserError("a prediction is not a number. Look for huge values in the inputs")
    return distribution


def _number(value: Any) -> Any:
    """`value` as a float if it is one, and else unchanged, for the error message."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _thresholds(option: str, values: Sequence) -> dict[str, float]:
    for value in values:
        number = _number(value)
        if not isinstance(number, float) or not math.isfinite(number):
            raise SettingError(f"each threshold of {option}", "a number, such as 500 or -2.5", value)
        if isinstance(value, str) and value[:1] == "0" and value[1:2].isdigit():  # the end of 50,000
            raise SettingError(
                f"each threshold of {option}", "written with no comma between its thousands", ",".join(values)
            )
    return {str(value).strip(): float(value) for value in values}


def _layer(given: Any) -> tuple[str, tuple[float, float]]:
    """From "A:B" or a pair, the layer's name and its ends. An empty upper end, or inf, is no limit."""
    given_ends = given.split(":") if isinstance(given, str) else np.array(given, object).ravel()
    ends = [str(end).strip() for end in given_ends]
    if len(ends) == 2:
        low_text = ends[0]
        high_text = ends[1] or "inf"
        low = _number(low_text)
        high = _number(high_text)
        if isinstance(low, float) and isinstance(high, float) and -math.inf < low < high:
            return f"{low_text}_{high_text}", (low, high)
    raise SettingError("each --layer", "two rising numbers, such as 50000:200000, or 50000:inf", given)


def prediction_table(predictor: Predictor, rows: Rows, intervals: Intervals | Questions | None = None) -> pd.DataFrame:
    """The rows' names and labels, their predictions, and the columns that were asked for.

    `Questions` are put to the model's distribution. `Intervals` are those of an old run, which has none.
    """
    return answer_rows(Model.of(predictor), rows, intervals)[0]


def answer_rows(
    model: Model, rows: Rows, asked: Intervals | Questions | None
) -> tuple[pd.DataFrame, Distribution | None]:
    """`prediction_table`, and the distribution from which it was read."""
    if not len(rows):
        names = ["y_true", "y_pred", "y_std"]
        if isinstance(asked, Intervals):
            names += ["y_low", "y_high"]
        elif asked is not None:
            names += asked.columns(NO_ROWS)
        return rows.info.assign(**dict.fromkeys(names, rows.y)), None
    predictions, spread, distribution = model.answer(rows, with_distribution=isinstance(asked, Questions))
    if not np.isfinite(predictions).all():
        first_bad = np.isfinite(predictions).argmin()
        row = rows.info.iloc[first_bad, 0]
        raise UserError(f"the prediction for row {row} is not a number. Look for huge values in its inputs")
    columns = {"y_true": rows.y, "y_pred": predictions, "y_std": np.nan if spread is None else spread}
    if isinstance(asked, Intervals):
        columns |= asked.bounds(predictions, rows.info, rows.x)
    elif asked is not None and distribution is not None:
        columns |= asked.columns(distribution, predictions if model.predicts_mean else None)
    return with_columns(rows.info, columns), distribution


def with_columns(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """`table.assign(**columns)`, which is slow for hundreds of them."""
    return pd.DataFrame(dict(table.items()) | columns, index=table.index)
