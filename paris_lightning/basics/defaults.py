"""Where the YAML files lie, and their defaults for tables as plain values, for use without Hydra."""

from pathlib import Path
from typing import Any

import yaml

PACKAGE = Path(__file__).resolve().parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"  # in a wheel, or a clone


def read(name: str) -> dict[str, Any]:
    """One file, such as "loss/huber"."""
    return yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))


def for_tables(model: str = "tabular") -> dict[str, Any]:
    """The settings of `data=table method=paris`, with that model."""
    options = {"model": model, "trainer": "default", "pruning": "default", "cycles": "default", "data": "table"}
    settings = {group: read(f"{group}/{option}") for group, option in options.items()}
    for name in (f"tuned/model/table_{model}", "tuned/table_mse", "tuned/table_paris"):
        for key, value in read(name).items() if (CONF / f"{name}.yaml").exists() else ():
            settings[key] = settings[key] | value if isinstance(value, dict) else value
    return settings
