"""The networks of a series' forecasts, which are smaller than a table's, train for less long and decay faster.

Each label is forecast from many origins, and its linear part has been taken out. A table's networks would spend their
time on learning those labels by heart.
"""

from collections.abc import Mapping
from typing import Any

_SHARED = {"hidden": [31, 31], "batch_size": 256, "epochs": 2}
BRIEF_NETWORK = _SHARED | {"bins": 0, "min_steps": 60, "weight_decay": 2.0, "ensemble_size": 5}
THOROUGH_NETWORK = BRIEF_NETWORK | {"min_steps": 250, "weight_decay": 1.0, "ensemble_size": 10}
BRIEF_HEAD = _SHARED | {"bins": 6, "min_steps": 100, "weight_decay": 1.0}
THOROUGH_HEAD = BRIEF_HEAD | {"epochs": 4, "min_steps": 160, "weight_decay": 0.5}
"""Values of conf/model/tabular.yaml. `model/steps/forecast_networks.py` chooses between brief and thorough."""


def in_place_of_defaults(
    values: Mapping[str, Any], settings: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """The `settings` with these `values`, except where the user has changed one from its default."""
    changed = {name: value for name, value in settings.items() if value != defaults.get(name)}
    return {**settings, **values, **changed}
