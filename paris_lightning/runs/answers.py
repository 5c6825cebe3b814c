"""What a user asks of each row's distribution, and the columns that answer it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.compat.intervals import Intervals
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError, UserError, share


@dataclass(frozen=True)
class Questions:
    """The levels and thresholds that were asked for. A number's key is its spelling in its column's name."""

    interval: float
    quantiles: dict[str, float]
    above: dict[str, float]
    below: dict[str, float]

    @classmethod
    def of(cls, interval: Any, quantiles: Sequence = (), above: Sequence = (), below: Sequence = ()) -> "Questions":
        """Check and convert the questions, which may be numbers or text as it was typed."""
        return cls(
            share("--interval", _number(interval)),
            {str(level).strip(): share("each level of --quantiles", _number(level)) for level in quantiles},
            _thresholds("--above", above),
            _thresholds("--below", below),
        )

    def columns(self, law: Distribution) -> dict[str, np.ndarray]:
        """The output columns that answer the questions, each with one value for each row of `law`."""
        low, high = law.interval(self.interval).T
        columns = {"y_low": low, "y_high": high, "y_mean": law.mean()}
        columns |= {f"q{name}": law.quantile(level) for name, level in self.quantiles.items()}
        columns |= {f"p_above_{name}": law.above(value) for name, value in self.above.items()}
        return columns | {f"p_below_{name}": law.below(value) for name, value in self.below.items()}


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


def prediction_table(predictor: Predictor, rows: Rows, intervals: Intervals | Questions | None = None) -> pd.DataFrame:
    """`Questions` are put to the predictor's distribution. `Intervals` are those of a run that has none."""
    return answered(predictor, rows, intervals)[0]


def answered(predictor: Any, rows: Rows, asked: Any) -> tuple[pd.DataFrame, Distribution | None]:
    if not len(rows):
        more = ["y_low", "y_high", "y_mean"] * bool(asked)
        return rows.info.assign(y_true=rows.y, **dict.fromkeys(["y_pred", "y_std", *more], rows.y)), None
    answers: Any = predictor.answers(rows) if isinstance(asked, Questions) else (*predictor.predict(rows), None)
    mean, spread, law = answers
    if not np.isfinite(mean).all():
        row = rows.info.iloc[np.isfinite(mean).argmin(), 0]
        raise UserError(f"the prediction for row {row} is not a number. Look for huge values in its inputs")
    columns = asked.bounds(mean, rows.info, rows.x) if isinstance(asked, Intervals) else {}
    columns |= {} if law is None else asked.columns(law)
    return rows.info.assign(y_true=rows.y, y_pred=mean, y_std=np.nan if spread is None else spread, **columns), law
