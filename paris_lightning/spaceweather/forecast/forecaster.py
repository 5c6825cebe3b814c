"""`method=forecaster`: a base forecast and a network on its residual, averaged over several rotations.

The strongest storms are the validation rows, and they are too few to withhold from training. So they are dealt into
groups. A rotation is one model, which validates on one group and trains on the others as well as on the training rows.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Context, Fit, Rows, Validation
from paris_lightning.errors import UserError, choice, number, whole
from paris_lightning.spaceweather.forecast.base import BASES, Base
from paris_lightning.spaceweather.forecast.hourly import HourlyDistribution
from paris_lightning.spaceweather.forecast.level import LevelCorrection
from paris_lightning.spaceweather.forecast.predictor import ForecastPredictor, StormWeightedMean
from paris_lightning.spaceweather.forecast.ring_current import Drivers
from paris_lightning.spaceweather.inputs import Inputs
from paris_lightning.spaceweather.rows import positions, require_storms, series_of
from paris_lightning.training.head import QuantileHead
from paris_lightning.training.methods.network import Network
from paris_lightning.training.methods.pruned import PrunedNetwork

ORDINARY_PER_STORM_ROW = 0.7
"""For each storm row, the network trains on this many hours from outside the storms. The base trains on all of them."""
GAP_HOURS, GAP_WINDOW_HOURS = 3, 24
"""A row does not train if 3 of its last 24 hours were estimated, since it would teach the estimate's error."""
MAX_ROTATIONS = 10


@dataclass(frozen=True)
class Rotation:
    """One fitted rotation."""

    base: Base
    network: Fit | None
    """The fit of the network on the base's residual, if there is one."""
    train: Rows
    """The rows that the base trained on, without their inputs, which are large and not needed again."""


class Forecaster:
    """Fits a `ForecastPredictor` on the rows of storms.

    Args:
        base: one of `BASES`, or "auto", which is "stack" if past Dst is among the inputs and "blend" if it is not.
        past_dst: whether it is.
        residual: what learns the base's errors: "mse", "paris", "none", or "auto", which is "mse".
        rotations: the number of groups into which the validation storms are dealt. With 1, none of them trains.
        steps: the number of gradient steps that train the ring current.
        pruning, cycles: the settings of `residual="paris"`.
        inputs: what the model of the distribution reads.
        head: what trains the network of each hour's distribution. With None, the run's distribution is the control
            (see `uncertainty/control.py`).
        lean: the weight of a storm in `StormWeightedMean`. That mean is the forecast if there is a `head`, past Dst is
            an input or all horizons are forecast, and `base` and `residual` are left at "auto".
        network: the settings of the network on the residual.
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
        head: QuantileHead | None = None,
        lean: float = 1.0,
        **network: Any,
    ) -> None:
        self.inputs = inputs or Inputs(past_dst=past_dst)
        self.head = head
        self.weighted_mean: StormWeightedMean | None = None
        number("lean", lean)
        choice("base", base, ["auto", *BASES])
        choice("residual", residual, ["auto", "mse", "paris", "none"])
        all_horizons = self.inputs.horizon == "all"
        left_at_auto = base == "auto" and residual == "auto"
        if head and left_at_auto and (past_dst or all_horizons):
            base = "ring_current"
            residual = "none"
            self.weighted_mean = StormWeightedMean.with_weight(lean)
        elif all_horizons:
            raise UserError("horizon=all needs method.base, method.residual and method.head as they come. Leave them")
        if base == "auto":
            base = "stack" if past_dst else "blend"
        self.base = base
        self.steps = whole("steps", steps)
        self.rotations = whole("rotations", rotations, 1, MAX_ROTATIONS)
        learners = {"mse": Network(**network), "paris": PrunedNetwork(pruning=pruning, cycles=cycles, **network)}
        self.learner = learners.get("mse" if residual == "auto" else residual)
        if base == "none" and self.learner is None:
            raise UserError("method.base and method.residual are both none, so nothing would forecast. Set one")

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        require_storms(train, method="forecaster")
        drivers = Drivers.of(series_of(train))
        groups = pd.factorize(val.info["storm"])[0] % self.rotations
        rotations = [
            self._fit_rotation(group, groups, train, val, drivers, context) for group in np.unique(groups).tolist()
        ]
        parts = [(rotation.base, rotation.network.predictor if rotation.network else None) for rotation in rotations]
        predictor = ForecastPredictor(parts, weighted_mean=self.weighted_mean)
        out_of_fold = groups, np.arange(len(val))  # for each validation row, this picks the rotation that held it out
        distribution = None
        if self.head:
            context.monitor.status("learning each hour's distribution")
            rings = [rotation.base.ring for rotation in rotations]
            trains = [rotation.train for rotation in rotations]
            hourly = HourlyDistribution.fit(self.inputs, rings, trains, self.head, context.seed)
            predictor = replace(predictor, hourly=hourly)
            knots, _ = predictor.knots(val, drivers)
            distribution = hourly.distribution(knots[out_of_fold])
        if not self.inputs.past_dst:  # past Dst would itself show the quiet level
            level = LevelCorrection.fit(train, lambda rows: predictor.predict(rows, drivers)[0])
            predictor = replace(predictor, level=level)
        forecasts, _ = predictor.by_rotation(val, drivers)
        networks = [rotation.network for rotation in rotations if rotation.network]
        validation = Validation(forecasts[out_of_fold], _unsteered_rows(networks, groups), distribution=distribution)
        fit = Fit(predictor, validation=validation)
        was_pruned = bool(networks) and networks[0].cycles is not None
        return _with_pruning_results(fit, predictor, networks) if was_pruned else fit

    def _fit_rotation(
        self, group: int, groups: np.ndarray, train: Rows, val: Rows, drivers: Drivers, context: Context
    ) -> Rotation:
        """Fit the rotation that holds out one `group` of the validation rows. `groups` has each row's."""
        context.monitor.status(f"rotation {group + 1} of {self.rotations}: fitting the base forecast")
        seed = (context.seed * MAX_ROTATIONS + group) % 2**32
        held_out = val[np.flatnonzero(groups == group)]
        trains = groups != group
        if "horizon" in val.info:  # a target hour has a row for each horizon, and only the first of them may train
            trains &= val.info["horizon"].to_numpy() == 1
        rows = Rows.joined([replace(train, raw=None), val[np.flatnonzero(trains)]])
        rows = _without_gaps(rows)
        base = Base.fit(self.base, rows, held_out, drivers, self.steps, seed)
        without_inputs = replace(rows, x=rows.x[:, :0].copy())
        if self.learner is None:
            return Rotation(base, None, without_inputs)

        rows = _subsample_ordinary_hours(rows, seed)
        _, train_residuals = base.split(rows, drivers)
        _, val_residuals = base.split(held_out, drivers)
        network = self.learner.fit(train_residuals, val_residuals, replace(context, seed=seed))
        if network.pruning is not None:
            network.pruning["y"] = rows.y  # the table is to show Dst, and not the residual
        return Rotation(base, network, without_inputs)


def _unsteered_rows(networks: list[Fit], groups: np.ndarray) -> np.ndarray:
    """A mask of the validation rows that did not steer the pruning of the network that held out their group."""
    unsteered = np.ones(len(groups), bool)
    for group, network in enumerate(networks):
        held_out = np.flatnonzero(groups == group)
        unsteered[held_out] = network.validation.unsteered_mask(len(held_out))
    return unsteered


def _with_pruning_results(fit: Fit, predictor: ForecastPredictor, networks: list[Fit]) -> Fit:
    """Add the unpruned form of `predictor`, the tables of all rotations' pruning, and a note on the chosen cycles."""

    def stack(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        numbered = [table.assign(rotation=rotation) for rotation, table in enumerate(tables, 1) if table is not None]
        return pd.concat(numbered, ignore_index=True)

    unpruned_parts = [(base, network.unpruned) for (base, _), network in zip(predictor.parts, networks, strict=True)]
    unpruned = replace(predictor, parts=unpruned_parts)
    cycles = stack([network.cycles for network in networks])
    pruning = stack([network.pruning for network in networks])
    chosen = cycles["cycle"][cycles["chosen"]].tolist()
    text = f"The rotations chose cycles {', '.join(map(str, chosen))}. Cycle 0 is the unpruned network."
    note = Note("rotation_cycles", text, cycles=chosen)
    return replace(fit, unpruned=unpruned, cycles=cycles, pruning=pruning, notes=[note])


def _without_gaps(rows: Rows) -> Rows:
    """Drop the rows in and just after a gap in the field or the speed, unless they are most of the storms' rows."""
    storm = rows.info["storm"].to_numpy()
    estimated = pd.Series(series_of(rows)["no_wind"].to_numpy()[positions(rows)])
    gap_hours = estimated.groupby(storm).transform(lambda flags: flags.rolling(GAP_WINDOW_HOURS, min_periods=1).sum())
    affected = gap_hours >= GAP_HOURS
    return rows if affected[storm > 0].mean() > 0.5 else rows[np.flatnonzero(~affected)]


def _subsample_ordinary_hours(rows: Rows, seed: int) -> Rows:
    """All the storms' rows, and a random sample of the others."""
    in_storm = rows.info["storm"].to_numpy() > 0
    count = int(ORDINARY_PER_STORM_ROW * in_storm.sum())
    drawn = np.random.default_rng(seed).permutation(np.flatnonzero(~in_storm))[:count]
    return rows[np.union1d(np.flatnonzero(in_storm), drawn)]
