"""How earlier releases spelled a job's settings and named its folder, so that their finished runs are still found."""

from typing import Any

from paris_lightning.basics.own_code import TARGET
from paris_lightning.compat.moves import first_released

IMPLIED_VALUES: dict[str, Any] = {
    "recalibration": "none",
    "audit": "none",
    "linear_member": False,
    "distribution": {"experts": None},
    "data.backtests": "auto",
    "data.holidays": None,
    "data.encoders": [],
    "data.exposure": None,
    "data.censored": None,
    "data.weight": None,
    "data.horizon": None,
    "data.series": [],
    "data.known": [],
    "data.text": [],
    "data.bounds": "none",
    "data.every_hour": False,
    "data.inputs.memory": 600,
    "data.simulator": 1,
    "method.pruning.vote": False,
    "method.pruning.gradients": False,
}
"""Each key that is newer than the first release, with the value that means what happened before it existed.

A key with that value is left out of a fingerprint. Add every new key here, or all finished runs will count as others.
"""


def as_first_released(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings with each class under its first path, and without the keys that have their implied values."""
    result = {}
    for key, value in settings.items():
        path = f"{prefix}{key}"
        if isinstance(value, dict):
            value = as_first_released(value, f"{path}.")
        elif key == TARGET and value:
            value = first_released(value)
        if path not in IMPLIED_VALUES or IMPLIED_VALUES[path] != value:
            result[key] = value
    return result
