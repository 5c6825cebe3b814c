"""`method=forecaster`: a base forecast and a network on its residual, averaged over rotations of the strong storms."""

from dataclasses import asdict, dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Fit, Rows, Validation
from paris_lightning.errors import UserError, choice, whole
from paris_lightning.methods.network import Network, NetworkPredictor
from paris_lightning.methods.pruned import PrunedNetwork
from paris_lightning.spaceweather.forecast.base import BASES, Base
from paris_lightning.spaceweather.forecast.level import Level
from paris_lightning.spaceweather.forecast.ring_current import MEMORY, Drivers
from paris_lightning.spaceweather.lead_in import LONGEST_MEMORY

ORDINARY_ROWS = 0.7
"""For each storm row, how many hours outside the storms a rotation's network draws. The base reads them all."""
GAP_HOURS, GAP_ECHO = 3, 24
"""A row does not train if so many of its last so many hours were estimated: it would teach the estimate's error."""


@dataclass(frozen=True)
class ForecastPredictor:
    parts: list[tuple[Base, Any]]
    """For each rotation, the base and the network, which may be None."""
    memory: int = MEMORY
    level: Level = field(default_factory=Level)

    def predict(self, rows: Rows, drivers: Drivers | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        drivers = drivers or Drivers.of(rows.series, self.memory)
        means, variances = [], []
        for base, network in self.parts:
            forecast, residuals = base.split(rows, drivers)
            correction, spread = network.predict(residuals) if network else (0.0, None)
            means.append(forecast + correction)
            variances.append(np.zeros(len(rows)) if spread is None else spread**2)
        spread = np.sqrt(np.var(means, axis=0) + np.mean(variances, axis=0))
        return np.mean(means, axis=0) + self.level.at(rows), spread if spread.any() else None

    def save(self, folder: Path) -> dict[str, Any]:
        parts = [[base.save(folder), network and network.save(folder)] for base, network in self.parts]
        return {"parts": parts, "memory": self.memory, "level": asdict(self.level)}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "ForecastPredictor":
        parts = [(Base.load(base, folder), net and NetworkPredictor.load(net, folder)) for base, net in saved["parts"]]
        return cls(parts, saved.get("memory", LONGEST_MEMORY), Level(**saved.get("level", {})))


class Forecaster:
    """
    Args:
        base: one of `BASES`, or "auto": "stack" if `past_dst` is among the inputs, else "blend".
        residual: what learns the base's errors: "mse", "paris" or "none".
        rotations: the validation storms are dealt into this many groups. Each validates one model,
            which also trains on the other groups. With 1, none of them trains.
        steps: of the ring current's training.
    """

    def __init__(
        self,
        *,
        base: str,
        past_dst: bool,
        residual: str,
        rotations: int,
        steps: int,
        pruning: dict,
        cycles: dict,
        **network: Any,
    ) -> None:
        if choice("base", base, ["auto", *BASES]) == "auto":
            base = "stack" if past_dst else "blend"
        self.base, self.steps = base, whole("steps", steps)
        self.rotations = whole("rotations", rotations, 1, 10)
        learners = {"mse": Network(**network), "paris": PrunedNetwork(pruning=pruning, cycles=cycles, **network)}
        self.learner = learners.get(choice("residual", residual, [*learners, "none"]))
        if base == "none" and self.learner is None:
            raise UserError("method.base and method.residual are both none, so nothing would forecast. Set one")

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        if train.series is None:
            raise UserError("method=forecaster forecasts Dst. For a table, choose another method")
        drivers, groups = Drivers.of(train.series), pd.factorize(val.info["storm"])[0] % self.rotations
        bases, fits, mean, usable = [], [], np.zeros(len(val)), np.ones(len(val), bool)
        for rotation in np.unique(groups).tolist():
            context.monitor.status(f"rotation {rotation + 1} of {self.rotations}: fitting the base forecast")
            held, seed = np.flatnonzero(groups == rotation), (context.seed * 10 + rotation) % 2**32
            own_train, own_val = _measured(Rows.joined([train, val[np.flatnonzero(groups != rotation)]])), val[held]
            bases.append(Base.fit(self.base, own_train, own_val, drivers, self.steps, seed))
            mean[held], residuals = bases[-1].split(own_val, drivers)
            if self.learner:
                own_train = _thinned(own_train, seed)
                fit = self.learner.fit(bases[-1].split(own_train, drivers)[1], residuals, replace(context, seed=seed))
                if fit.pruning is not None:
                    fit.pruning["y"] = own_train.y
                mean[held] += fit.predictor.predict(residuals)[0]
                usable[held] = fit.validation.calibrates(len(held))
                fits.append(fit)

        predictor = ForecastPredictor(list(zip_longest(bases, [fit.predictor for fit in fits])))
        predictor = replace(predictor, level=Level.fit(train, lambda rows: predictor.predict(rows, drivers)[0]))
        result = Fit(predictor, validation=Validation(mean, usable))
        if not fits or fits[0].cycles is None:
            return result

        def stacked(name: str) -> pd.DataFrame:
            tables = [getattr(fit, name).assign(rotation=number) for number, fit in enumerate(fits, 1)]
            return pd.concat(tables, ignore_index=True)

        cycles = stacked("cycles")
        chosen = ", ".join(map(str, cycles["cycle"][cycles["chosen"]]))
        return replace(
            result,
            unpruned=replace(predictor, parts=[(base, fit.unpruned) for base, fit in zip(bases, fits, strict=True)]),
            cycles=cycles,
            pruning=stacked("pruning"),
            notes=[f"The rotations chose cycles {chosen}. Cycle 0 is the unpruned network."],
        )


def _measured(rows: Rows) -> Rows:
    """Without the rows in and just after a gap, unless those are most of the storms'."""
    storm, filled = rows.info["storm"].to_numpy(), pd.Series(rows.info["filled"].to_numpy())
    spoiled = filled.groupby(storm).transform(lambda own: own.rolling(GAP_ECHO, min_periods=1).sum()) >= GAP_HOURS
    return rows if spoiled[storm > 0].mean() > 0.5 else rows[np.flatnonzero(~spoiled)]


def _thinned(rows: Rows, seed: int) -> Rows:
    in_storm = rows.info["storm"].to_numpy() > 0
    drawn = np.random.default_rng(seed).permutation(np.flatnonzero(~in_storm))[: int(ORDINARY_ROWS * in_storm.sum())]
    return rows[np.sort(np.r_[np.flatnonzero(in_storm), drawn])]
