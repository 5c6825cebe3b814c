"""PARIS: prune the training rows that make a regression network miss the extremes.

The names in `__all__` are the public Python interface. They load on first use, so that
`prune` does not import Lightning and `--help` does not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from paris_lightning.compat import moves

if TYPE_CHECKING:
    from paris_lightning.distribution import Distribution
    from paris_lightning.errors import DataWarning
    from paris_lightning.estimator import PARISRegressor
    from paris_lightning.forecaster import PARISForecaster
    from paris_lightning.pruning.greedy import prune
    from paris_lightning.training.callback import PARISCallback
    from paris_lightning.training.cycles import run_cycles
    from paris_lightning.training.datamodule import PrunableDataModule

__version__ = "0.4.0"
__all__ = [
    "DataWarning",
    "Distribution",
    "PARISCallback",
    "PARISForecaster",
    "PARISRegressor",
    "PrunableDataModule",
    "prune",
    "run_cycles",
]

_HOMES = {
    "DataWarning": "errors",
    "Distribution": "distribution",
    "PARISCallback": "training.callback",
    "PARISForecaster": "forecaster",
    "PARISRegressor": "estimator",
    "PrunableDataModule": "training.datamodule",
    "prune": "pruning.greedy",
    "run_cycles": "training.cycles",
}

moves.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
