"""What identifies a job, and whether a finished run is that job."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paris_lightning import __version__
from paris_lightning.basics.own_code import TARGET

METRICS = "metrics.json"
SETTINGS = "settings.yaml"
ERROR = "error.txt"
DATA_SOURCE_KEY = re.compile(r"data(\.(\w*path|url|timeout|retries|target|name))?")
"""Matches the keys that say which data are meant. The data's fingerprint stands for them."""
FINGERPRINTED_KEYS = (
    "method",
    "data",
    "interval",
    "recalibration",
    "audit",
    "linear_member",
    "distribution",
    "scoring",
)
"""The top-level keys that decide a run's numbers. The method holds the groups that it uses."""
GROUP_IN_METHOD = r"^method\.(?=(model|loss|sampler|criterion|keep|trainer|pruning|cycles|inputs)\b)"
"""Matches the prefix of a key that the user knows without it."""
CYCLE_KEYS = ("pruning", "cycles")
OUTPUT_ONLY_KEYS = ("method.cycles.retrain",)
"""Keys within those that are left out of the fingerprint."""


@dataclass(frozen=True)
class Job:
    """One combination of settings, fold and seed, and the folder that its run goes to."""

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

    def identity(self, data_fingerprint: str) -> dict[str, Any]:
        """The entries of metrics.json by which a finished run is recognised as this job."""
        return {
            "method": self.method,
            "variant": self.variant,
            "fold": self.fold,
            "seed": self.seed,
            "settings_fingerprint": self.settings_fingerprint,
            "data_fingerprint": data_fingerprint,
        }


def effective(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide a run's numbers, given its data, fold and seed. They are what is fingerprinted."""
    deciding = _without_ignored_keys({key: settings[key] for key in FINGERPRINTED_KEYS})
    method = deciding["method"]
    keeps_a_subset = settings["keep"] is not None
    if keeps_a_subset or method.get("criterion") == "none":  # no cycles run
        deciding["method"] = {key: value for key, value in method.items() if key not in CYCLE_KEYS}
    if keeps_a_subset:
        deciding |= {key: settings[key] for key in ("keep", "criterion", "model", "loss", "trainer")}
        if settings["criterion"] == "deletion":
            deciding["pruning"] = settings["pruning"]
    if settings["recalibration"] != "none" or _predicts_experts_mean(settings):
        deciding["cycles"] = {"tradeoff": settings["cycles"]["tradeoff"]}
    return deciding


def _predicts_experts_mean(settings: dict[str, Any]) -> bool:
    """With no recalibration, a tradeoff of 0 makes y_pred the experts' mean. All other tradeoffs are then alike."""
    experts = settings["distribution"]["experts"] or {}
    return any(experts.values()) and settings["cycles"]["tradeoff"] == 0


def _without_ignored_keys(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    result = {}
    for key, value in settings.items():
        path = f"{prefix}{key}"
        if path in OUTPUT_ONLY_KEYS or (prefix and DATA_SOURCE_KEY.fullmatch(path)):
            continue
        result[key] = _without_ignored_keys(value, f"{path}.") if isinstance(value, dict) else value
    return result


def differences(identity: dict[str, Any], metrics: dict[str, Any]) -> list[str]:
    """The entries of a job's identity in which a finished run differs. The variant is only a label."""
    return [name for name, value in identity.items() if name != "variant" and metrics.get(name) != value]


def changed_defaults(job: Job, identity: dict[str, Any], metrics: dict[str, Any], stored: dict | None) -> list[str]:
    """The settings whose defaults have changed since another version ran the same command as `job`.

    `metrics` and `stored` are the finished run's metrics and settings. The list is empty if the command was another.
    """
    may_differ = {"settings_fingerprint"}
    if metrics["simulated"]:  # simulated data follow from the settings
        may_differ.add("data_fingerprint")
    if stored is None or metrics.get("version") == __version__:
        return []
    if not may_differ.issuperset(differences(identity, metrics)):
        return []
    then = dict(flatten(effective(stored)))
    now = dict(flatten(effective(job.settings)))
    keys = [key for key in then | now if key not in then or key not in now or then[key] != now[key]]
    # The user knows method.model.lr as model.lr, and loss._target_ as loss.
    changed = sorted({re.sub(GROUP_IN_METHOD + rf"|\.{TARGET}$", "", key) for key in keys})
    if _is_another_command(job, metrics["variant"], stored, [*keys, *changed]):
        return []
    return changed


def _is_another_command(job: Job, stored_variant: str, stored: dict[str, Any], changed_keys: list[str]) -> bool:
    """Whether the job sets one of the `changed_keys` itself, or lacks an override that the finished run had."""
    given = set(job.given) - {"method", "data"}
    given_prefixes = tuple(f"{key}." for key in given)
    if any(f"{key}.".startswith(given_prefixes) for key in changed_keys):
        return True
    old = _overrides_in(stored_variant)
    new = _overrides_in(job.variant)
    if stored["audit"] == "labels" and new.get("experiment") == "fit":  # up to format 4, a table's method implied it
        old.setdefault("experiment", "fit")
    return not given.issuperset(old) or old.get("experiment") != new.get("experiment")


def _overrides_in(variant: str) -> dict[str, str]:
    """The keys and values in a label such as "paris, loss=huber"."""
    parts = [override.partition("=") for override in variant.split(", ")[1:]]
    return {key: value for key, _, value in parts}


def flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested dicts with its dotted key, such as "model.lr"."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
