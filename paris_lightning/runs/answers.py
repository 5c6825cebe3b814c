"""What a user asks of each row's distribution, and the columns that answer it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.distribution import Distribution
from paris_lightning.errors import SettingError, share


@dataclass(frozen=True)
class Questions:
    """Each number stands under its spelling, which names its column."""

    interval: float
    quantiles: dict[str, float]
    above: dict[str, float]
    below: dict[str, float]

    @classmethod
    def of(cls, interval: Any, quantiles: Sequence = (), above: Sequence = (), below: Sequence = ()) -> "Questions":
        """From numbers, or from text as it was typed."""
        return cls(
            share("--interval", _number(interval)),
            {str(level).strip(): share("each level of --quantiles", _number(level)) for level in quantiles},
            *(_thresholds(option, values) for option, values in (("--above", above), ("--below", below))),
        )

    def columns(self, law: Distribution) -> dict[str, np.ndarray]:
        low, high = law.interval(self.interval).T
        columns = {"y_low": low, "y_high": high, "y_mean": law.mean()}
        columns |= {f"q{name}": law.quantile(level) for name, level in self.quantiles.items()}
        columns |= {f"p_above_{name}": law.above(value) for name, value in self.above.items()}
        return columns | {f"p_below_{name}": law.below(value) for name, value in self.below.items()}


def _number(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _thresholds(option: str, values: Sequence) -> dict[str, float]:
    for value in values:
        if not isinstance(number := _number(value), float) or not math.isfinite(number):
            raise SettingError(f"each threshold of {option}", "a number, such as 500 or -2.5", value)
        if isinstance(value, str) and value[:1] == "0" and value[1:2].isdigit():  # the end of 50,000
            raise SettingError(
                f"each threshold of {option}", "written with no comma between its thousands", ",".join(values)
            )
    return {str(value).strip(): float(value) for value in values}
