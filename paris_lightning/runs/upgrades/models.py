"""Upgrading the models of formats 1 to 5, which had a field for each part, and a class for each kind of data."""

from typing import Any

from paris_lightning.model import Adjustment, Head, Model
from paris_lightning.model.adjustments.forecasts import ForecastUnits
from paris_lightning.model.adjustments.point import MeanPrediction, NearDistribution, Recalibration, WithinBounds
from paris_lightning.model.adjustments.reduced import LongRun, NewGroup, ReducedModel
from paris_lightning.model.heads import ContinuousHead, PassThroughHead
from paris_lightning.model.rates.head import RateHead

LAST_VERSION = 5
OLD_TAGS = ("Model", "ForecastModel", "RateModel")
"""The classes that those formats stored with other fields than today's."""


class Attributes:
    """What a stored object becomes if its class is gone. It only holds the attributes until they are upgraded."""

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)


def upgrade(stored: Any) -> Model:
    """Today's model, from any object that has an old one's attributes. One of today stays as it is."""
    parts = vars(stored)
    if "head" in parts:
        return stored
    if "width" in parts:
        units = ForecastUnits(parts["width"], parts["labels"], parts["keeps_zero"], parts["headroom"])
        standardised = upgrade(parts["predictor"]).with_adjustments(units)
        predictor = standardised.predictor
        head = standardised.head
        adjustments = standardised.adjustments
    else:
        predictor, head = _predictor_and_head(parts)
        adjustments = _adjustments(parts)
    return Model(predictor, head, adjustments, parts.get("dependence"), parts.get("training_rows"))


def _predictor_and_head(parts: dict[str, Any]) -> tuple[Any, Head]:
    predictor = parts["predictor"]
    if isinstance(predictor, Attributes):  # a rate
        rate = dict(vars(predictor))
        return rate.pop("predictor"), RateHead(**rate)
    kind = PassThroughHead if parts.get("predictor_gives_distribution") else ContinuousHead
    low, high = parts["bounds"]
    return predictor, kind((low, high), parts.get("linear"), parts.get("distribution"))


def _adjustments(parts: dict[str, Any]) -> list[Adjustment]:
    adjustments = [parts[name] for name in ("extrapolation", "drift") if parts.get(name)]
    adjustments.append(WithinBounds())
    if parts.get("recalibration"):
        adjustments.append(Recalibration(parts["recalibration"]))
    if parts.get("long_run"):
        adjustments.append(LongRun(_reduced_model(parts["long_run"])))
    adjustments += [NewGroup(_reduced_model(group)) for group in reversed(parts.get("new_groups", ()))]
    if parts.get("predicts_mean"):
        adjustments.append(MeanPrediction())
    elif parts.get("max_deviations") is not None:
        adjustments.append(NearDistribution(parts["max_deviations"]))
    return adjustments


def _reduced_model(stored: ReducedModel) -> ReducedModel:
    return ReducedModel(stored.column, stored.start, stored.stop, upgrade(stored.model))
