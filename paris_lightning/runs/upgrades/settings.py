"""Upgrading the settings.yaml of an earlier release, so that its runs are recognised, compared and retrained."""

from typing import Any

from omegaconf import OmegaConf

from paris_lightning.basics.own_code import TARGET
from paris_lightning.basics.tags import ROOT, current_path, tag_of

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
    "TableSource": {
        **dict.fromkeys(("holidays", "exposure", "censored", "weight", "horizon", "absent")),
        **{name: [] for name in ("encoders", "series", "known", "text")},
        "backtests": "auto",
        "bounds": "none",
    },
    "Omni": {"every_hour": False, "inputs": {"memory": 600}},
    "Synthetic": {"every_hour": False, "inputs": {"memory": 600}, "simulator": 1},
}
IMPLIED_PRUNING = {"vote": False, "gradients": False}
RENAMED = {f"{ROOT}data.table.Table": f"{ROOT}TableSource"}
SMOGN_KEYS = ("backend", "neighbours", "noise", "threshold")


def upgrade(stored: dict[str, Any]) -> dict[str, Any]:
    """The settings as today's release spells them. Those that already are stay as they are."""
    settings = IMPLIED | _with_current_classes(stored)
    source = _our_tag(settings["data"])
    data = OmegaConf.merge(IMPLIED_BY_SOURCE.get(source, {}), settings["data"])
    settings["data"] = OmegaConf.to_container(data)
    for holder in (settings, settings["method"]):
        if "pruning" in holder:
            holder["pruning"] = IMPLIED_PRUNING | holder["pruning"]
    _name_techniques(settings)
    return settings


def _with_current_classes(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    upgraded = {key: _with_current_classes(item) for key, item in value.items()}
    path = value.get(TARGET)
    if isinstance(path, str):
        upgraded[TARGET] = current_path(RENAMED.get(path, path))
    return upgraded


def _our_tag(settings: dict[str, Any]) -> str:
    """The name of the class that the settings build, or "" for one that is not of this package."""
    path = str(settings.get(TARGET))
    return tag_of(path) if path.startswith(ROOT) else ""


def _name_techniques(settings: dict[str, Any]) -> None:
    """Up to format 4, pruning and SMOGN were each a class of method."""
    method = settings["method"]
    kind = _our_tag(method)
    if kind == "PrunedNetwork":
        settings["criterion"] = "deletion"
        if _our_tag(method.get("callback", {})) == "RandomPruning":
            settings["criterion"] = "random"
            del method["callback"]
    elif kind == "Smogn":
        settings["sampler"] = {TARGET: current_path(f"{ROOT}Smogn"), "relevance": None}
        settings["sampler"] |= {key: method.pop(key) for key in SMOGN_KEYS}
    elif kind != "Network":
        return
    method[TARGET] = current_path(f"{ROOT}combine")
    method |= {key: settings[key] for key in ("sampler", "criterion", "keep", "pruning", "cycles")}
