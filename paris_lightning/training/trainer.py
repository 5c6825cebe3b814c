"""Making a quiet Lightning Trainer from plain settings."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from paris_lightning.contracts import Monitor
from paris_lightning.errors import UserError, choice, whole
from paris_lightning.models.mlp import PRECISIONS

QUIET: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "inference_mode": False,  # validation ends by reshaping the optimiser's tensors
}


class EpochReporter(Callback):
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        values = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.monitor.epoch({"epoch": trainer.current_epoch + 1, **values})


def make_trainer(settings: Mapping[str, Any], monitor: Monitor) -> Trainer:
    """`settings` are Trainer arguments; `precision` may also be "auto"."""
    options = {**QUIET, **settings}
    whole("max_epochs", options["max_epochs"])
    if choice("precision", str(options["precision"]).replace("-true", ""), _PRECISION_NAMES) == "auto":
        options["precision"] = "bf16-mixed" if has_fast_bfloat16(options["accelerator"]) else "32-true"
    try:
        with quiet_lightning():
            return Trainer(callbacks=[EpochReporter(monitor)], **options)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UserError(f"Lightning refuses the trainer settings: {' '.join(str(error).split())}") from None


_PRECISION_NAMES = ["auto", *(name.replace("-true", "") for name in PRECISIONS)]


def has_fast_bfloat16(accelerator: str) -> bool:
    """Whether the run is on a CPU with bfloat16 instructions; emulating them is slower than float32."""
    other_device = torch.cuda.is_available() or torch.backends.mps.is_available()
    on_cpu = accelerator == "cpu" or (accelerator == "auto" and not other_device)
    return on_cpu and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners and tips, which it repeats for every Trainer."""
    names = ("pytorch_lightning", "lightning_fabric", "lightning")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
