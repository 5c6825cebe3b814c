"""Upgrading the settings.yaml of an earlier release, so that its runs are recognised, compared and retrained."""

from typing import Any

from omegaconf import OmegaConf

from paris_lightning.basics.own_code import TARGET
from paris_lightning.basics.storable import ROOT
from paris_lightning.compat.moves import current

IMPLIED: dict[str, Any] = {
    "recalibration": "none",
    "audit": "none",
    "linear_member": False,
    "distribution": {"experts": None},
    "keep": None,
    "sampler": "none",
    "criterion": "none",
    "scoring": {"relevance": None, "threshold": 0.5, "tolerance": 0.5, "metrics": {}},
}
"""Each setting that is newer than the first release, with the value that means what happened before it existed."""
IMPLIED_BY_SOURCE: dict[str, dict[str, Any]] = {
    "tables.source.TableSource": {
        **dict.fromkeys(("holidays", "exposure", "censored", "weight", "horizon")),
        **{name: [] for name in ("encoders", "series", "known", "text")},
        "backtests": "auto",
        "bounds": "none",
    },
    "spaceweather.sources.Omni": {"every_hour": False, "inputs": {"memory": 600}},
    "spaceweather.sources.Synthetic": {"every_hour": False, "inputs": {"memory": 600}, "simulator": 1},
}
IMPLIED_PRUNING = {"vote": False, "gradients": False}
SMOGN_KEYS = ("backend", "neighbours", "noise", "threshold")


def upgrade(stored: dict[str, Any]) -> dict[str, Any]:
    """The settings as today's release spells them. Those that already are stay as they are."""
    settings = IMPLIED | _with_current_classes(stored)
    source = str(settings["data"].get(TARGET)).removeprefix(ROOT)
    settings["data"] = OmegaConf.to_container(OmegaConf.merge(IMPLIED_BY_SOURCE.get(source, {}), settings["data"]))
    for holder in (settings, settings["method"]):
        if "pruning" in holder:
            holder["pruning"] = IMPLIED_PRUNING | holder["pruning"]
    _name_techniques(settings)
    return settings


def _with_current_classes(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        key: current(item) if key == TARGET and isinstance(item, str) else _with_current_classes(item)
        for key, item in value.items()
    }


def _name_techniques(settings: dict[str, Any]) -> None:
    """Up to format 4, pruning and SMOGN were each a class of method."""
    method = settings["method"]
    kind = str(method.get(TARGET)).removeprefix(ROOT)
    if kind == "methods.pruned.PrunedNetwork":
        settings["criterion"] = "deletion"
        if method.get("callback", {}).get(TARGET) == f"{ROOT}methods.controls.RandomPruning":
            settings["criterion"] = "random"
            del method["callback"]
    elif kind == "methods.smogn.Smogn":
        settings["sampler"] = {TARGET: f"{ROOT}training.samplers.smogn.Smogn", "relevance": None}
        settings["sampler"] |= {key: method.pop(key) for key in SMOGN_KEYS}
    elif kind != "methods.network.Network":
        return
    method[TARGET] = f"{ROOT}methods.techniques.combine"
    method |= {key: settings[key] for key in ("sampler", "criterion", "keep", "pruning", "cycles")}
