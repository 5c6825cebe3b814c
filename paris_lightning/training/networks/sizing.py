"""Settings that follow the number of training rows, where they are given as "auto"."""

from collections.abc import Mapping
from typing import Any

BY_SIZE: list[tuple[float, dict[str, Any]]] = [
    (10_000, {"ensemble_size": 5, "batch_size": 128, "patience": 10}),
    (50_000, {"ensemble_size": 5, "batch_size": 256, "patience": 6}),
    (200_000, {"ensemble_size": 4, "batch_size": 512, "patience": 4}),
    (float("inf"), {"ensemble_size": 3, "batch_size": 1024, "patience": 3}),
]
"""Up to so many rows, these settings. A longer epoch needs less patience."""
TABULAR_SETTINGS = "ensemble_size", "batch_size", "lr", "epochs", "bins", "hidden"
TABULAR_BY_SIZE: list[tuple[float, tuple]] = [
    (500, (10, 64, 0.02, 12, 16, [63, 63])),
    (2_500, (10, 256, 0.02, 12, 48, [63, 63])),
    (10_000, (6, 256, 0.02, 12, 48, [63, 63])),
    (20_000, (6, 512, 0.033, 12, 48, [63, 63])),
    (100_000, (5, 512, 0.033, 9, 48, [95, 63])),
    (300_000, (5, 1024, 0.033, 8, 32, [95, 95, 63])),
    (float("inf"), (3, 2048, 0.033, 8, 32, [127, 127, 63])),
]
"""Widths are one short of a multiple of 32, where products are fastest, since the bias adds one unit."""


def resolve_auto_sizes(settings: Mapping[str, Any], rows: int) -> dict[str, Any]:
    """Replace each "auto" in a model's settings by its value for a table of so many rows."""
    chosen = _look_up(BY_SIZE, rows)
    if settings.get("kind") == "tabular":
        chosen = chosen | dict(zip(TABULAR_SETTINGS, _look_up(TABULAR_BY_SIZE, rows), strict=True))
    return {name: chosen.get(name, value) if value == "auto" else value for name, value in settings.items()}


def _look_up(table: list[tuple[float, Any]], rows: int) -> Any:
    return next(values for limit, values in table if rows <= limit)
