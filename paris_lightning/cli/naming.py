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
HASH_LENGTH = 6
UNSAFE_CHARACTERS = re.compile(r"[^\w.-]+")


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
    safe = UNSAFE_CHARACTERS.sub("-", name)[:MAX_NAME]
    if full_paths or safe != name:
        safe += "_" + fingerprint(name, full_paths)[:HASH_LENGTH]
    return UNSAFE_CHARACTERS.sub("-", f"{safe}_fold{fold}_seed{seed}")


def _effective_settings(config: DictConfig) -> dict[str, Any]:
    """The settings of `config` that decide a run's numbers. This settles `config`, so give a copy to keep it."""
    settle(config)
    return job.effective(cast(dict[str, Any], OmegaConf.to_container(config, resolve=True)))


def variant(config: DictConfig, choices: dict[str, Any], overrides: Iterable[str]) -> str:
    """A job's label: the method's name, and each override without which the effective settings would differ."""
    given = {
        key: value
        for key, value in _labelled_overrides(overrides).items()
        if key != "method" and not DATA_SOURCE_KEY.fullmatch(key)
    }
    if not given:
        return choices["method"]
    group_names = {*choices, "experiment"}  # Hydra's choices omit the experiment if it is a list
    groups = {key: value for key, value in given.items() if key in group_names}
    defaults = _compose_defaults(config, choices, groups)
    settings = _effective_settings(config.copy())

    labels = [choices["method"]]
    for key, value in given.items():
        if key in groups:
            other_groups = {group: option for group, option in groups.items() if group != key}
            without = _compose_defaults(config, choices, other_groups)
            chooses_kept_rows = key == "criterion" and config.keep is not None
            if _effective_settings(without) != _effective_settings(defaults.copy()) or chooses_kept_rows:
                labels.append(f"{key}={value}")
        elif key.startswith("~"):  # a deleted key
            labels.append(key)
        else:
            without = config.copy()
            OmegaConf.update(without, key, OmegaConf.select(defaults, key), merge=False)
            if _effective_settings(without) != settings:
                labels.append(f"{key}={_format_value(OmegaConf.select(config, key))}")
    return ", ".join(labels)


def _compose_defaults(config: DictConfig, choices: dict[str, Any], groups: dict[str, str]) -> DictConfig:
    """The config that the job's method and data would have with these options of the `groups`, and no other change."""
    chosen = {"method": choices["method"], "data": choices["data"], **groups}
    defaults = compose("config", [f"{key}={value}" for key, value in chosen.items()])
    OmegaConf.set_struct(defaults, False)
    for key in config.data:  # such as a table's path, which has no default
        if DATA_SOURCE_KEY.fullmatch(f"data.{key}"):
            defaults.data[key] = config.data[key]
    return defaults


def _format_value(value: Any) -> str:
    """A value as on the command line. Labels are joined by ", ", so a list has no spaces."""
    if OmegaConf.is_list(value):
        return f"[{','.join(map(_format_value, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)
