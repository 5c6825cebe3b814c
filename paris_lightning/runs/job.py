"""What identifies a job, and whether a finished run is that job."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paris_lightning import __version__
from paris_lightning.basics.own_code import TARGET
from paris_lightning.compat.moves import first_released

METRICS, SETTINGS, ERROR = "metrics.json", "settings.yaml", "error.txt"
WHICH_DATA = re.compile(r"data(\.(\w*path|url|timeout|retries|target))?")
"""Keys that say which data are meant. The data's fingerprint stands for them."""
DECIDING = ("method", "data", "interval", "recalibration", "audit", "distribution")
"""The top-level keys that decide a run's numbers. The method holds the groups that it uses."""
AS_BEFORE: dict[str, Any] = {
    "recalibration": "none",
    "audit": "none",
    "distribution": {"experts": None},
    "data.backtests": "auto",
    "data.holidays": None,
    "data.bounds": "none",
    "data.every_hour": False,
    "data.inputs.memory": 600,
    "data.simulator": 1,
    "method.pruning.vote": False,
}
"""Keys newer than the first release, with the value that means what happened before they existed."""


@dataclass(frozen=True)
class Job:
    """What identifies a run."""

    folder: Path
    method: str
    variant: str
    fold: int
    seed: int
    settings: dict[str, Any]
    settings_fingerprint: str
    sweep: str | None
    given: list[str] = field(default_factory=list)
    """The keys on the command line."""
    former_folder: Path | None = None
    """Where the first release would have put it."""

    def identity(self, data_fingerprint: str) -> dict[str, Any]:
        names = ("method", "variant", "fold", "seed", "settings_fingerprint")
        return {name: getattr(self, name) for name in names} | {"data_fingerprint": data_fingerprint}


def effective(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide a run's numbers, given its data, fold and seed, as the first release spelled them."""

    def spelled(values: dict[str, Any], prefix: str) -> dict[str, Any]:
        result = {}
        for key, value in values.items():
            path = f"{prefix}{key}"
            if isinstance(value, dict):
                value = spelled(value, f"{path}.")
            elif key == TARGET and value:
                value = first_released(value)
            only_output = path == "method.cycles.retrain"
            if not (only_output or (prefix and WHICH_DATA.fullmatch(path)) or AS_BEFORE.get(path, ...) == value):
                result[key] = value
        return result

    deciding = {key: settings[key] for key in DECIDING if key in settings}
    if settings.get("recalibration", "none") != "none":
        deciding["cycles"] = {"tradeoff": settings["cycles"]["tradeoff"]}
    return spelled(deciding, "")


def differences(identity: dict[str, Any], metrics: dict[str, Any]) -> list[str]:
    return [name for name, value in identity.items() if name != "variant" and metrics.get(name) != value]


def changed_defaults(job: Job, identity: dict[str, Any], metrics: dict[str, Any], stored: dict | None) -> list[str]:
    """If an earlier version was given the command that `job` is, the settings whose defaults have changed since."""
    may_differ = {"settings_fingerprint", *["data_fingerprint"] * metrics["simulated"]}  # those follow from settings
    if stored is None or metrics.get("version") == __version__ or set(differences(identity, metrics)) - may_differ:
        return []
    then, now = (dict(_flat(effective(settings))) for settings in (stored, job.settings))
    keys = [key for key in then | now if then.get(key, ...) != now.get(key, ...)]
    changed = sorted({re.sub(rf"^method\.(?=\w+\.)|\.{TARGET}$", "", key) for key in keys})

    given = set(job.given) - {"method", "data"}
    asked_now = any(f"{key}.".startswith(f"{own}.") for key in (*keys, *changed) for own in given)
    old, new = (
        dict(part.partition("=")[::2] for part in label.split(", ")[1:]) for label in (metrics["variant"], job.variant)
    )
    asked_then = set(old) - given or old.get("experiment") != new.get("experiment")
    return [] if asked_now or asked_then else changed


def _flat(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", value)]
