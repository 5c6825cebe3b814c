"""Where the YAML files lie, and their defaults for tables as plain values, for use without Hydra."""

from pathlib import Path
from typing import Any

import yaml

PACKAGE = Path(__file__).resolve().parent
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"  # in a wheel, or a clone


def read(name: str) -> dict[str, Any]:
    """One file, such as "loss/huber"."""
    return yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))


def for_tables() -> dict[str, dict[str, Any]]:
    """The groups of `data=table method=paris`."""
    options = {"model": "mlp", "trainer": "default", "pruning": "default", "cycles": "default", "data": "table"}
    tuned = [read("tuned/table_mse"), read("tuned/table_paris")]
    return {
        group: {
            key: value
            for keys in (read(f"{group}/{option}"), *(own.get(group, {}) for own in tuned))
            for key, value in keys.items()
        }
        for group, option in options.items()
    }
