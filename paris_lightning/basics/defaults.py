"""Where the YAML files lie, and the settings that they give without Hydra."""

from functools import reduce
from typing import TYPE_CHECKING, Any

import yaml

from paris_lightning.basics.tags import PACKAGE

if TYPE_CHECKING:
    from omegaconf import DictConfig

CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"  # in a wheel, or a clone
SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the first is many times as fast
FIT_GROUPS = ("loss/mse", "trainer/default", "pruning/default", "cycles/default", "distribution/learned")
FIT_GLOBALS = ("sampler/none", "criterion/auto", "recalibration/auto", "tuned/table", "method/mse", "experiment/fit")
"""The files that Hydra composes for `data=table experiment=fit`: those that fill their group, and the others."""


def read(name: str) -> dict[str, Any]:
    """One file, such as "loss/huber", without its list of defaults."""
    content = yaml.load((CONF / f"{name}.yaml").read_text(encoding="utf-8"), SAFE_LOADER)
    content.pop("defaults", None)
    return content


def for_fit(model: str = "tabular") -> "DictConfig":
    """The settings with which `paris fit` builds its pipeline, with that model. Hydra's global state is not touched."""
    from omegaconf import OmegaConf

    root = {key: value for key, value in read("config").items() if key != "hydra"}
    groups = [{name.partition("/")[0]: read(name)} for name in (f"model/{model}", *FIT_GROUPS)]
    return OmegaConf.create(reduce(_merged, [*groups, *map(read, FIT_GLOBALS)], root))


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge plain settings as `OmegaConf.merge` would, which builds and copies a config for each file."""
    merged = base | changes
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
    return merged


def settle(config: "DictConfig") -> None:
    """Replace each choice of `auto` that depends on another setting by what it stands for."""
    if config.keep is not None and config.criterion in ("auto", "none"):
        has_callback = "callback" in config.method  # A callback has its own rule.
        config.criterion = "deletion" if has_callback else "selection"
    elif config.criterion == "auto":
        config.criterion = "deletion"
    if config.recalibration == "auto":
        may_recalibrate = estimates_mean(config) and config.cycles.tradeoff != 0
        config.recalibration = "tail" if may_recalibrate else "none"
    if config.linear_member == "auto":
        config.linear_member = estimates_mean(config)


def estimates_mean(config: "DictConfig") -> bool:
    """Whether the loss is least at the mean. A user's own loss may be least at a quantile, so it does not count."""
    return "function" not in config.loss
