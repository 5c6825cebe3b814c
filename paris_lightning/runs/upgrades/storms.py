"""The storm recipes and Dst forecasters of formats 1 to 3, with the constants that those formats did not store."""

from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.runs.upgrades import formats
from paris_lightning.spaceweather.forecast.base import Base
from paris_lightning.spaceweather.forecast.features import FeatureBuilder
from paris_lightning.spaceweather.forecast.hourly import HourlyDistribution
from paris_lightning.spaceweather.forecast.level import LevelCorrection
from paris_lightning.spaceweather.forecast.predictor import ForecastPredictor, StormWeightedMean
from paris_lightning.spaceweather.forecast.quantiles import DstQuantiles, LocationScale
from paris_lightning.spaceweather.forecast.ring_current import RingCurrent
from paris_lightning.spaceweather.gaps import DensityScreen, GapModel
from paris_lightning.spaceweather.inputs import Inputs, StormRecipe
from paris_lightning.spaceweather.lead_in import LeadIn
from paris_lightning.spaceweather.reference import OBrien, Persistence
from paris_lightning.training.methods.stored import StoredNetwork

IMPLIED_MEMORY = 600
"""The hours of the slowest average, in a file that does not state them."""
BASE_WEIGHTS = {
    "none": (0.0, 0.0),
    "ring_current": (1.0, 0.0),
    "ridge": (0.0, 1.0),
    "mean": (0.5, 0.5),
    "blend": (0.7, 0.3),
    "stack": (0.0, 1.0),
}


def recipe(saved: dict[str, Any], folder: Path) -> StormRecipe:
    return StormRecipe(
        _inputs(saved["inputs"]),
        np.array(saved["mean"]),
        np.array(saved["scale"]),
        _gap_model(saved["gap_model"]) if saved.get("gap_model") else None,
        lead_in=LeadIn(saved["lead_in"], repeats=13) if saved.get("lead_in") else None,
        max_field_gap=3,
        max_plasma_gap=72,
        max_dst_gap=3,
    )


def persistence(saved: dict[str, Any], folder: Path) -> Persistence:
    return Persistence()


def obrien(saved: dict[str, Any], folder: Path) -> OBrien:
    return OBrien()


def forecaster(saved: dict[str, Any], folder: Path) -> ForecastPredictor:
    """Formats 1 and 2 have no hourly distribution, and so no weighted mean of it."""
    level = {"shift": 0.0, "last_hour": 0.0} | saved.get("level", {})
    storm_weight = saved.get("lean")
    parts = []
    for base, network in saved["parts"]:
        parts.append((_base(base), StoredNetwork.load(network, folder) if network else None))
    return ForecastPredictor(
        parts,
        saved.get("memory", IMPLIED_MEMORY),
        LevelCorrection(level["shift"], level["last_hour"], decay_hours=270 * 24),
        _hourly(saved["hourly"]) if saved.get("hourly") else None,
        None if storm_weight is None else StormWeightedMean(storm_weight, depth=110.0, transition=15.0),
    )


def _inputs(saved: dict[str, Any]) -> Inputs:
    implied: dict[str, Any] = {"physical": False, "estimate_gaps": False, "past_dst": False, "memory": IMPLIED_MEMORY}
    return Inputs(**(implied | saved))


def _gap_model(coefficients: dict[str, list[float]]) -> GapModel:
    """Formats 1 and 2 have no regression of the density on the speed, and accept every measured density."""
    by_speed = coefficients.get("density_by_speed")
    screen = DensityScreen(min_density=1.0, window_hours=24, failing_share=1 / 3, min_density_if_failing=2.0)
    return GapModel(
        {name: coefficients[name] for name in ("speed", "density")},
        density_by_speed=by_speed,
        density_screen=None if by_speed is None else screen,
        relaxation_hours={"speed": 24, "density": 12, "field": 6},
        limits={"speed": (250, 2000), "density": (0.1, 100)},
    )


def _base(saved: dict[str, Any]) -> Base:
    weights = {"response": np.zeros((16, 3))} | saved["ring"]  # format 1 has no response, which is the same as zeros
    ring = RingCurrent({name: np.asarray(value) for name, value in weights.items()})
    return Base(saved["kind"], ring, formats.linear(saved["linear"]), BASE_WEIGHTS[saved["kind"]], ring_hours=4)


def _hourly(saved: dict[str, Any]) -> HourlyDistribution:
    features = FeatureBuilder(
        _inputs(saved["inputs"]), ring_hours=4, baseline_half_life=100, typical_step=2.0, max_diurnal_step=4.0
    )
    members = [
        DstQuantiles(
            LocationScale(member["mean"], member["scale"], member["coefficients"], member["widths"]),
            formats.quantiles(member["head"]),
        )
        for member in saved["members"]
    ]
    return HourlyDistribution(
        features, members, saved["stretches"], saved["shapes"], gap_factor=1.5, warp=Warp(scale=1000.0)
    )
