"""`method=forecaster`: a base forecast and a network on its residual, averaged over rotations of the strong storms."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Context, Fit, Rows, Validation
from paris_lightning.errors import UserError, choice, number, whole
from paris_lightning.methods.network import Network
from paris_lightning.methods.pruned import PrunedNetwork
from paris_lightning.spaceweather.forecast.base import BASES, Base
from paris_lightning.spaceweather.forecast.hourly import Hourly
from paris_lightning.spaceweather.forecast.level import Level
from paris_lightning.spaceweather.forecast.predictor import ForecastPredictor
from paris_lightning.spaceweather.forecast.ring_current import Drivers
from paris_lightning.spaceweather.inputs import Inputs
from paris_lightning.spaceweather.series import positions

ORDINARY_ROWS = 0.7
"""For each storm row, how many hours outside the storms a rotation's network draws. The base reads them all."""
GAP_HOURS, GAP_ECHO = 3, 24
"""A row does not train if so many of its last so many hours were estimated: it would teach the estimate's error."""


class Forecaster:
    """
    Args:
        base: one of `BASES`, or "auto": "stack" if `past_dst` is among the inputs, else "blend".
        residual: what learns the base's errors: "mse", "paris", "none", or "auto", which is "mse".
        rotations: the validation storms are dealt into this many groups. Each validates one model,
            which also trains on the other groups. With 1, none of them trains.
        steps: of the ring current's training.
        head: the `QuantileHead` of each hour's distribution, which reads `inputs`. None leaves the control.
        lean: with past Dst or several horizons, and `base` and `residual` left at "auto", the forecast is that
            distribution's mean, in which a stormy outcome counts so many times.
    """

    every_horizon = True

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
        inputs: Inputs | None = None,
        head: Any = None,
        lean: float = 1.0,
        **network: Any,
    ) -> None:
        self.inputs, self.head, self.lean = inputs or Inputs(past_dst=past_dst), head, None
        number("lean", lean)
        choice("base", base, ["auto", *BASES])
        choice("residual", residual, ["auto", "mse", "paris", "none"])
        if head and base == residual == "auto" and (past_dst or self.inputs.horizon == "all"):
            base, residual, self.lean = "ring_current", "none", lean
        elif self.inputs.horizon == "all":
            raise UserError("horizon=all needs method.base, method.residual and method.head as they come. Leave them")
        self.base = base if base != "auto" else "stack" if past_dst else "blend"
        self.steps, self.rotations = whole("steps", steps), whole("rotations", rotations, 1, 10)
        learners = {"mse": Network(**network), "paris": PrunedNetwork(pruning=pruning, cycles=cycles, **network)}
        self.learner = learners.get(residual.replace("auto", "mse"))
        if base == "none" and self.learner is None:
            raise UserError("method.base and method.residual are both none, so nothing would forecast. Set one")

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        if train.series is None:
            raise UserError("method=forecaster forecasts Dst. For a table, choose another method")
        drivers, groups = Drivers.of(train.series), pd.factorize(val.info["storm"])[0] % self.rotations
        nearest = val.info["horizon"].to_numpy() == 1 if "horizon" in val.info else True
        bases, fits, trains, usable = [], [], [], np.ones(len(val), bool)
        for rotation in np.unique(groups).tolist():
            context.monitor.status(f"rotation {rotation + 1} of {self.rotations}: fitting the base forecast")
            held, seed = np.flatnonzero(groups == rotation), (context.seed * 10 + rotation) % 2**32
            lent = val[np.flatnonzero((groups != rotation) & nearest)]
            own_train, own_val = _measured(Rows.joined([replace(train, raw=None), lent])), val[held]
            bases.append(Base.fit(self.base, own_train, own_val, drivers, self.steps, seed))
            trains.append(replace(own_train, x=own_train.x[:, :0].copy()))
            if self.learner:
                own_train, residuals = _thinned(own_train, seed), bases[-1].split(own_val, drivers)[1]
                fit = self.learner.fit(bases[-1].split(own_train, drivers)[1], residuals, replace(context, seed=seed))
                if fit.pruning is not None:
                    fit.pruning["y"] = own_train.y
                usable[held] = fit.validation.calibrates(len(held))
                fits.append(fit)

        predictor = ForecastPredictor(list(zip_longest(bases, [fit.predictor for fit in fits])), lean=self.lean)
        own, law = (groups, np.arange(len(val))), None
        if self.head:
            context.monitor.status("learning each hour's distribution")
            hourly = Hourly.fit(self.inputs, [base.ring for base in bases], trains, self.head, context.seed)
            predictor = replace(predictor, hourly=hourly)
            law = hourly.distribution(predictor.knots(val, drivers)[0][own])
        if not self.inputs.past_dst:  # else the series itself tells its level
            predictor = replace(predictor, level=Level.fit(train, lambda rows: predictor.predict(rows, drivers)[0]))
        checked = Validation(predictor.by_rotation(val, drivers)[0][own], usable, distribution=law)
        result = Fit(predictor, validation=checked)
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
    """Without the rows in and just after a gap in the field or the speed, unless those are most of the storms'."""
    series: Any = rows.series
    storm, filled = rows.info["storm"].to_numpy(), pd.Series(series["no_wind"].to_numpy()[positions(rows)])
    spoiled = filled.groupby(storm).transform(lambda own: own.rolling(GAP_ECHO, min_periods=1).sum()) >= GAP_HOURS
    return rows if spoiled[storm > 0].mean() > 0.5 else rows[np.flatnonzero(~spoiled)]


def _thinned(rows: Rows, seed: int) -> Rows:
    in_storm = rows.info["storm"].to_numpy() > 0
    drawn = np.random.default_rng(seed).permutation(np.flatnonzero(~in_storm))[: int(ORDINARY_ROWS * in_storm.sum())]
    return rows[np.sort(np.r_[np.flatnonzero(in_storm), drawn])]
