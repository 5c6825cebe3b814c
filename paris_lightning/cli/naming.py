"""Naming a job: its folder, its variant label, and the fingerprint of its settings."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hydra import compose
from omegaconf import DictConfig, OmegaConf

from paris_lightning.basics.files import fingerprint
from paris_lightning.runs import job
from paris_lightning.runs.job import WHICH_DATA

NO_EFFECT = ("fold", "seed", "threads", "logger", "hydra", "objective", "search")
"""Top-level keys that are no part of a variant."""


def _pairs(overrides: Iterable[str]) -> dict[str, str]:
    pairs = (override.lstrip("+").partition("=")[::2] for override in overrides)
    return {key: value for key, value in sorted(dict(pairs).items()) if re.split("[./]", key)[0] not in NO_EFFECT}


def job_name(method: str, fold: Any, seed: Any, overrides: Iterable[str], *, former: bool = False) -> str:
    """A folder name that depends on a job's settings and not on its place in a sweep.

    The `former` one, of the first release, has only the last word of each key, so that jobs could share it.
    """
    parts, exact = [method], []
    for key, value in _pairs(overrides).items():
        value = value.strip("'\"")
        if key.endswith("path"):
            exact.append(("" if former or key == "data.path" else key) + str(Path(value).resolve()))
            parts.append(Path(value).stem)
        elif key != "method":
            parts.append(f"{key.rpartition('.')[2] if former else key}-{value}")
    name = "_".join(parts)
    safe = re.sub(r"[^\w.-]+", "-", name)[:100]
    suffix = "_" + fingerprint(name, exact)[:6] if exact or safe != name else ""
    return re.sub(r"[^\w.-]+", "-", f"{safe}{suffix}_fold{fold}_seed{seed}")


def effective(config: DictConfig) -> dict[str, Any]:
    return job.effective(OmegaConf.to_container(config, resolve=True))  # type: ignore[arg-type]


def variant(config: DictConfig, choices: dict[str, Any], overrides: Iterable[str]) -> str:
    """The method's name, and each override that changes what this method does."""
    pairs = {
        key: value for key, value in _pairs(overrides).items() if key != "method" and not WHICH_DATA.fullmatch(key)
    }
    groups = {key: value for key, value in pairs.items() if key in choices}

    def composed(chosen: dict[str, str]) -> DictConfig:
        chosen = {"method": choices["method"], "data": choices["data"], **chosen}
        result = compose("config", [f"{key}={value}" for key, value in chosen.items()])
        OmegaConf.set_struct(result, False)
        for key in config.data:  # such as a table's path, which has no default
            if WHICH_DATA.fullmatch(f"data.{key}"):
                result.data[key] = config.data[key]
        return result

    labels = []
    if pairs:
        defaults, own = composed(groups), effective(config)
        for key, value in pairs.items():
            if key in groups:
                without = composed({group: option for group, option in groups.items() if group != key})
                matters = effective(without) != effective(defaults)
            elif key.startswith("~"):
                matters = True
            else:
                without = config.copy()
                OmegaConf.update(without, key, OmegaConf.select(defaults, key), merge=False)
                matters, value = effective(without) != own, OmegaConf.select(config, key)
            if matters:
                labels.append(key if key.startswith("~") else f"{key}={_spelled(value)}")
    return ", ".join([choices["method"], *labels])


def _spelled(value: Any) -> str:
    """A value as on the command line. Labels are joined by ", ", so a list has no spaces."""
    if OmegaConf.is_list(value):
        return f"[{','.join(map(_spelled, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
