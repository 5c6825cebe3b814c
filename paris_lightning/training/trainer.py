"""Making a quiet Lightning Trainer from plain settings."""

import copy
import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from paris_lightning.basics.machine import is_lone
from paris_lightning.contracts import Monitor
from paris_lightning.errors import SettingError, UserError, choice, number, suggestion, whole
from paris_lightning.models.ensemble import PRECISIONS, Ensemble
from paris_lightning.training.signals import OwnTermination

QUIET: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "inference_mode": False,  # validation ends by reshaping the optimiser's tensors
}
COUNT_STEPS = ("max_steps", "max_time", "limit_train_batches", "val_check_interval", "callbacks", "fast_dev_run")
"""With one of these, each of Lightning's batches must be one step."""
USED = (
    *("accelerator", "strategy", "devices", "num_nodes", "precision", "plugins", "deterministic", "benchmark"),
    *("max_epochs", "min_epochs", "check_val_every_n_epoch", "num_sanity_val_steps", *COUNT_STEPS),
    *("gradient_clip_val", "gradient_clip_algorithm", "profiler", "logger", "default_root_dir"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary"),
)
"""The Trainer's other arguments would not reach an ensemble, which steps its own optimiser."""


class EpochReporter(Callback):
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        values = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.monitor.epoch({"epoch": trainer.current_epoch + 1, **values})


class Clipping(Callback):
    """Hands the limit to the ensemble: Lightning clips only the gradients that it steps on itself."""

    def __init__(self, limit: float, algorithm: str) -> None:
        by_value = choice("gradient_clip_algorithm", algorithm, ("norm", "value")) == "value"
        self.clipping = number("gradient_clip_val", limit), by_value

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Ensemble)
        pl_module.clipping = self.clipping


def make_trainer(settings: Mapping[str, Any], monitor: Monitor, folder: Path | None = None) -> Trainer:
    """`settings` are Trainer arguments; `precision` may also be "auto". Checkpoints and logs go to `folder`."""
    _refuse_unused(settings)
    options = {**QUIET, "default_root_dir": folder, **settings}
    whole("max_epochs", options["max_epochs"])
    if options.get("max_steps", -1) != -1:
        whole("max_steps", options["max_steps"])
    if choice("precision", str(options["precision"]).replace("-true", ""), _PRECISION_NAMES) == "auto":
        options["precision"] = "bf16-mixed" if has_fast_bfloat16(options["accelerator"]) else "32-true"
    if (
        str(options["precision"]).startswith("64")
        and options["accelerator"] == "auto"
        and torch.backends.mps.is_available()
    ):
        options["accelerator"] = "cpu"  # MPS has no float64
    own = _callbacks(options.pop("callbacks", None))
    for setting, kind in (
        ("checkpointing", "Checkpoint"),
        ("progress_bar", "ProgressBar"),
        ("model_summary", "ModelSummary"),
    ):
        if any(base.__name__ == kind for callback in own for base in type(callback).__mro__):
            options[f"enable_{setting}"] = settings.get(f"enable_{setting}", True)
    limit, algorithm = options.pop("gradient_clip_val", None), options.pop("gradient_clip_algorithm", None)
    if limit or algorithm:
        own.append(Clipping(limit, algorithm or "norm"))
    if is_lone(options):
        plugins = options.get("plugins") or []
        plugins = plugins if isinstance(plugins, list) else [plugins]
        if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):  # or it takes on the cluster's ranks
            options["plugins"] = [*plugins, LightningEnvironment()]
        own.append(OwnTermination())
    with quiet_lightning():
        try:
            return Trainer(callbacks=[EpochReporter(monitor), *own], **options)
        except (ValueError, TypeError) as error:
            raise MisconfigurationException(error) from None


def _refuse_unused(settings: Mapping[str, Any]) -> None:
    defaults = {name: parameter.default for name, parameter in inspect.signature(Trainer).parameters.items()} | QUIET
    for name, value in settings.items():
        if name not in defaults:
            raise UserError(f"there is no setting 'trainer.{name}'.{suggestion(name, USED)} Leave it out")
        if name not in USED and value != defaults[name]:
            raise UserError(
                f"trainer.{name} would have no effect on an ensemble. Leave it out. These do: {', '.join(sorted(USED))}"
            )


def _callbacks(given: Any) -> list[Callback]:
    """A list, a mapping or a single one. Each Trainer gets copies, so that no cycle meets the state of the last."""
    callbacks = list(given.values()) if isinstance(given, Mapping) else given if isinstance(given, list) else [given]
    if given is not None and not all(isinstance(callback, Callback) for callback in callbacks):
        raise SettingError("callbacks", "a list such as [{_target_:pytorch_lightning.callbacks.Timer}]", given)
    return [] if given is None else copy.deepcopy(callbacks)


_PRECISION_NAMES = ["auto", *(name.replace("-true", "") for name in PRECISIONS)]


def has_fast_bfloat16(accelerator: str) -> bool:
    """Whether the run is on a CPU with bfloat16 instructions; emulating them is slower than float32."""
    other_device = torch.cuda.is_available() or torch.backends.mps.is_available()
    on_cpu = accelerator == "cpu" or (accelerator == "auto" and not other_device)
    return on_cpu and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners and tips, which it repeats for every Trainer, and word its refusals."""
    names = ("pytorch_lightning", "lightning_fabric", "lightning", "lightning.pytorch", "lightning.fabric")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning")
            yield
    except MisconfigurationException as error:
        raise UserError(f"Lightning refuses the trainer settings: {' '.join(str(error).split())}") from None
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
