"""Training any of our networks, with a quiet Lightning Trainer that is made from plain settings."""

import copy
import inspect
import logging
import tempfile
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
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
from paris_lightning.training import signals
from paris_lightning.training.networks.ensemble import PRECISIONS, Ensemble
from paris_lightning.training.stacked import StackedDataModule

QUIET: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "inference_mode": False,  # validation ends by reshaping the optimiser's tensors
}
STEP_COUNTING_SETTINGS = (
    "max_steps",
    "max_time",
    "limit_train_batches",
    "val_check_interval",
    "callbacks",
    "fast_dev_run",
)
"""With one of these, each of Lightning's batches must be one step."""
SUPPORTED_SETTINGS = (
    "accelerator",
    "strategy",
    "devices",
    "num_nodes",
    "precision",
    "plugins",
    "deterministic",
    "benchmark",
    "max_epochs",
    "min_epochs",
    "check_val_every_n_epoch",
    "num_sanity_val_steps",
    *STEP_COUNTING_SETTINGS,
    "gradient_clip_val",
    "gradient_clip_algorithm",
    "profiler",
    "logger",
    "default_root_dir",
    "enable_checkpointing",
    "enable_progress_bar",
    "enable_model_summary",
)
"""The Trainer's other arguments would not reach an ensemble, which steps its own optimiser."""
AUXILIARY_DEFAULTS: dict[str, Any] = {"accelerator": "cpu", "precision": "auto", "max_epochs": 1000}
"""The settings that an auxiliary network takes from the run, and their values where the run gives none."""
SWITCHES_BY_CALLBACK = {
    "Checkpoint": "enable_checkpointing",
    "ProgressBar": "enable_progress_bar",
    "ModelSummary": "enable_model_summary",
}
"""Lightning refuses a callback that derives from one of these classes while its switch is off."""
PRECISION_NAMES = ["auto", *(name.replace("-true", "") for name in PRECISIONS)]


def train_network(
    module: Ensemble, data: StackedDataModule, settings: Mapping[str, Any], monitor: Monitor, folder: Path | None = None
) -> None:
    """Train `module` in place, with a Trainer from `make_trainer`. Ctrl-C and SIGTERM act as they do outside a fit."""
    with quiet_lightning():
        signals.fit(make_trainer(settings, monitor, folder), module, data)


def auxiliary_settings(run_settings: Mapping[str, Any]) -> dict[str, Any]:
    """The Trainer settings of a network that only assists the method, such as the audit's or the quantile head.

    It keeps to the run's accelerator, precision and max_epochs, and trains on the first of the run's devices, with no
    callbacks or loggers.
    """
    shared = {name: run_settings.get(name, default) for name, default in AUXILIARY_DEFAULTS.items()}
    return shared | {"devices": _first_device(run_settings.get("devices", 1))}


def _first_device(devices: Any) -> int | list[int]:
    """Lightning reads a list, or text with a comma, as the devices' indices, and anything else as their number."""
    if isinstance(devices, str):
        first, comma, _ = devices.partition(",")
        return [int(first)] if comma else 1
    return list(devices[:1]) if isinstance(devices, Sequence) else 1


class IsolatedTrainer(Trainer):
    """A Trainer that never resumes a checkpoint which it was not given.

    Under Slurm, `fit` begins by resuming any `hpc_ckpt_N.ckpt` in the root folder, whatever the cluster plugin says.
    Until then, the root is therefore `private_root`, a unique path that is never created. `UseOutputFolder` clears it
    before anything is written.
    """

    private_root: str | None = None

    @property
    def default_root_dir(self) -> str:
        return self.private_root or super().default_root_dir


class UseOutputFolder(Callback):
    """Points the Trainer at its real folder. It must precede the callbacks that choose their folder in `setup`."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        assert isinstance(trainer, IsolatedTrainer)
        trainer.private_root = None


class EpochReporter(Callback):
    """Passes each epoch's metrics to a `Monitor`."""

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
    """Make a Trainer that prints nothing, and that writes files only if `settings` ask for them.

    `settings` are Trainer arguments, and `precision` may also be "auto". Checkpoints and logs go to `folder`.
    """
    _refuse_unused(settings)
    options = {**QUIET, "default_root_dir": folder, **settings}
    whole("max_epochs", options["max_epochs"])
    if options.get("max_steps", -1) != -1:
        whole("max_steps", options["max_steps"])
    if options["accelerator"] == "auto" and torch.backends.mps.is_available():
        options["accelerator"] = "cpu"  # a Mac's GPU has no float64, which some of our modules hold
    precision = choice("precision", str(options["precision"]).replace("-true", ""), PRECISION_NAMES)
    if precision == "auto":
        options["precision"] = "bf16-mixed" if has_fast_bfloat16(options["accelerator"]) else "32-true"

    callbacks = _copy_callbacks(options.pop("callbacks", None))
    class_names = {base.__name__ for callback in callbacks for base in type(callback).__mro__}
    for class_name, switch in SWITCHES_BY_CALLBACK.items():
        if class_name in class_names:
            options[switch] = settings.get(switch, True)
    limit = options.pop("gradient_clip_val", None)
    algorithm = options.pop("gradient_clip_algorithm", None)
    if limit or algorithm:
        callbacks.append(Clipping(limit, algorithm or "norm"))
    if is_lone(options):
        options["plugins"] = _with_environment(options.get("plugins"))
        callbacks.append(signals.RestoreSigterm())
    else:
        callbacks.append(signals.PauseAtExit())
    with quiet_lightning():
        try:
            trainer = IsolatedTrainer(callbacks=[UseOutputFolder(), EpochReporter(monitor), *callbacks], **options)
        except (ValueError, TypeError) as error:
            raise MisconfigurationException(error) from None
    trainer.private_root = str(Path(tempfile.gettempdir(), f"paris-{uuid.uuid4().hex}"))
    return trainer


def _refuse_unused(settings: Mapping[str, Any]) -> None:
    """Raise a `UserError` for a setting that the Trainer lacks, or that an ensemble would ignore."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(Trainer).parameters.items()} | QUIET
    for name, value in settings.items():
        if name not in defaults:
            raise UserError(f"there is no setting 'trainer.{name}'.{suggestion(name, SUPPORTED_SETTINGS)} Leave it out")
        if name not in SUPPORTED_SETTINGS and value != defaults[name]:
            raise UserError(
                f"trainer.{name} would have no effect on an ensemble. Leave it out. "
                f"These do: {', '.join(sorted(SUPPORTED_SETTINGS))}"
            )


def _copy_callbacks(given: Any) -> list[Callback]:
    """Copy the callbacks in a list, a mapping or a single value, so that no cycle meets the state of the last."""
    if given is None:
        return []
    callbacks = list(given.values()) if isinstance(given, Mapping) else _as_list(given)
    if not all(isinstance(callback, Callback) for callback in callbacks):
        raise SettingError("callbacks", "a list such as [{_target_:pytorch_lightning.callbacks.Timer}]", given)
    return copy.deepcopy(callbacks)


def _with_environment(given: Any) -> list:
    """The given plugins, with a cluster environment among them. Without one, a process takes on the cluster's ranks."""
    plugins = _as_list(given or [])
    if any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        return plugins
    return [*plugins, LightningEnvironment()]


def _as_list(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def has_fast_bfloat16(accelerator: str) -> bool:
    """Whether the run is on a CPU with bfloat16 instructions; emulating them is slower than float32."""
    on_cpu = accelerator == "cpu" or (accelerator == "auto" and not torch.cuda.is_available())
    is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return on_cpu and is_supported()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners and tips, which it repeats for every Trainer, and turn its refusals into `UserError`."""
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
