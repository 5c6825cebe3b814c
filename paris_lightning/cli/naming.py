"""Naming a job: its folder, its variant label, and the fingerprint of its settings."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

from hydra import compose
from omegaconf import DictConfig, OmegaConf

from paris_lightning.basics.defaults import settle
from paris_lightning.basics.files import fingerprint
from paris_lightning.runs import job
from paris_lightning.runs.job import DATA_SOURCE_KEY

UNLABELLED_KEYS = ("fold", "seed", "threads", "logger", "hydra", "objective", "search")
"""The top-level keys whose overrides appear neither in a variant's label nor among the settings in a folder's name."""
MAX_NAME = 100
MAX_DATA_NAME = 60


def _labelled_overrides(overrides: Iterable[str]) -> dict[str, str]:
    """The value of each overridden key that may appear in a label, sorted by key."""
    parts = (override.lstrip("+").partition("=") for override in overrides)
    values = {key: value for key, _, value in parts}
    return {key: values[key] for key in sorted(values) if re.split("[./]", key)[0] not in UNLABELLED_KEYS}


def job_name(method: str, fold: int | str, seed: int, overrides: Iterable[str]) -> str:
    """A folder name that depends on a job's settings and not on its place in a sweep.

    A name that leaves something out, such as a file's folder or an unsafe character, gets a hash of the whole.
    The data's name comes before the other settings, so a cut spares it.
    """
    data_names = []
    settings = []
    full_paths = []
    for key, value in _labelled_overrides(overrides).items():
        value = value.strip("'\"")
        if key.endswith("path"):
            full_paths.append(key + str(Path(value).resolve()))
            data_names.append(Path(value).stem[:MAX_DATA_NAME])
        elif key == "data.name":
            data_names.append(value)
        elif key not in ("method", "data.url", "data.timeout", "data.retries"):
            settings.append(f"{key}-{value}")
    name = "_".join([method, *data_names, *settings])
    safe = re.sub(r"[^\w.-]+", "-", name)[:MAX_NAME]
    suffix = "_" + fingerprint(name, full_paths)[:6] if full_paths or safe != name else ""
    return re.sub(r"[^\w.-]+", "-", f"{safe}{suffix}_fold{fold}_seed{seed}")


def effective(config: DictConfig) -> dict[str, Any]:
    """The settings of `config` that decide a run's numbers."""
    config = config.copy()
    settle(config)
    return job.effective(cast(dict[str, Any], OmegaConf.to_container(config, resolve=True)))


def variant(config: DictConfig, choices: dict[str, Any], overrides: Iterable[str]) -> str:
    """A job's label: the method's name, and each override without which the effective settings would differ."""
    pairs = {
        key: value
        for key, value in _labelled_overrides(overrides).items()
        if key != "method" and not DATA_SOURCE_KEY.fullmatch(key)
    }
    groups = {
        key: value for key, value in pairs.items() if key in (*choices, "experiment")
    }  # Hydra omits a list of them

    def composed(chosen: dict[str, str]) -> DictConfig:
        chosen = {"method": choices["method"], "data": choices["data"], **chosen}
        result = compose("config", [f"{key}={value}" for key, value in chosen.items()])
        OmegaConf.set_struct(result, False)
        for key in config.data:  # such as a table's path, which has no default
            if DATA_SOURCE_KEY.fullmatch(f"data.{key}"):
                result.data[key] = config.data[key]
        return result

    labels = []
    if pairs:
        defaults = composed(groups)
        settings = effective(config)
        for key, value in pairs.items():
            if key in groups:
                without = composed({group: option for group, option in groups.items() if group != key})
                matters = effective(without) != effective(defaults) or (key == "criterion" and config.keep is not None)
            elif key.startswith("~"):
                matters = True
            else:
                without = config.copy()
                OmegaConf.update(without, key, OmegaConf.select(defaults, key), merge=False)
                matters = effective(without) != settings
                value = OmegaConf.select(config, key)
            if matters:
                labels.append(key if key.startswith("~") else f"{key}={_spelled(value)}")
    return ", ".join([choices["method"], *labels])


def _spelled(value: Any) -> str:
    """A value as on the command line. Labels are joined by ", ", so a list has no spaces."""
    if OmegaConf.is_list(value):
        return f"[{','.join(map(_spelled, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)
