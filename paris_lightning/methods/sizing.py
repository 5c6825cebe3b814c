"""Settings that follow the number of training rows, where they are given as "auto"."""

from collections.abc import Mapping
from typing import Any

BY_SIZE = [
    (10_000, {"ensemble_size": 5, "batch_size": 128, "patience": 10}),
    (50_000, {"ensemble_size": 5, "batch_size": 256, "patience": 6}),
    (200_000, {"ensemble_size": 4, "batch_size": 512, "patience": 4}),
    (float("inf"), {"ensemble_size": 3, "batch_size": 1024, "patience": 3}),
]
"""Up to so many rows, these settings. A longer epoch needs less patience."""


def sized(settings: Mapping[str, Any], rows: int) -> dict[str, Any]:
    chosen = next(chosen for limit, chosen in BY_SIZE if rows <= limit)
    return {name: chosen.get(name, value) if value == "auto" else value for name, value in settings.items()}
