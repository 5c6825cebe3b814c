"""The Hydra application: compose the settings, and run each job."""

import math
import os
import re
import sys
import traceback
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, InstantiationException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paris_lightning.basics import machine
from paris_lightning.basics.defaults import CONF
from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.own_code import import_failure
from paris_lightning.cli import failure, naming, overrides, sweep
from paris_lightning.errors import SettingError, UserError, whole
from paris_lightning.runs.job import Job

DEEPEST = {"own": 36, "wandb": 110}
"""The longest path inside a run's folder, in characters."""

OmegaConf.register_new_resolver("job_name", naming.job_name, replace=True)


def main(console: Any = None) -> None:
    """`console` makes what the user sees of a lone job, in place of a `Console`."""

    def shown(config: DictConfig) -> float | None:
        return task(config, console)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and we word them
    machine.limit_kernel_caches()
    sys.argv[1:] = overrides.with_search(overrides.quoted(overrides.undashed(sys.argv[1:])))
    failure.interrupt_on_terminate()
    with failure.command():
        overrides.check_groups(sys.argv[1:], CONF)
        overrides.check_search(sys.argv[1:])
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(shown if console else task)()
        except (HydraException, OmegaConfBaseException) as error:
            raise failure.mendable(error) or overrides.explained(error, CONF) from None
        except Exception as error:
            raise sweep.launcher_failure(error) or error from error.__cause__


def task(config: DictConfig, console: Any = None) -> float | None:
    """One job, and its objective. In a sweep, a failure is written down, counts as infinite, and the others go on."""
    hydra_config: Any = HydraConfig.get()
    folder, sweeping = Path(hydra_config.runtime.output_dir), hydra_config.mode == RunMode.MULTIRUN
    try:
        objective = _run(config, hydra_config, folder, sweeping, console)
    except SystemExit:  # how Lightning leaves after Ctrl-C or a kill
        raise KeyboardInterrupt from None
    except Exception as error:
        cause = _worded(error, hydra_config.overrides.task)
        if not sweeping:
            _remove_if_empty(folder)
            with failure.command():  # exit from here, or Hydra adds a line of its own
                raise cause or error from None
        detail = f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}"
        sweep.record_failure(folder, str(cause) if cause else detail)
        return math.inf
    if sweeping:
        sweep.clear_failure(folder)
        _remove_if_empty(folder)
    return objective


def _remove_if_empty(folder: Path) -> None:
    """Hydra makes the folder even for a job that is refused, or has finished under its former name."""
    with suppress(OSError):
        folder.rmdir()


def _run(config: DictConfig, hydra_config: Any, folder: Path, sweeping: bool, kind: Any) -> float | None:
    with machine.light_imports():
        from paris_lightning import experiment
        from paris_lightning.cli.console import Console

    if sweeping and config.trainer.devices != 1:  # DDP would start the whole sweep again in every process
        raise UserError(
            "a sweep gives each job one device. Set trainer.devices=1, and run jobs at once with a launcher"
        )
    choices, given = dict(hydra_config.runtime.choices), hydra_config.overrides.task
    name, former = (
        naming.job_name(choices["method"], config.fold, config.seed, given, former=old) for old in (False, True)
    )
    job = Job(
        folder=folder,
        method=choices["method"],
        variant=naming.variant(config, choices, given),
        fold=config.fold,
        seed=whole("seed", config.seed, 0, 2**32 - 1),
        settings=OmegaConf.to_container(config, resolve=True),  # type: ignore[arg-type]
        settings_fingerprint=fingerprint(naming.effective(config)),
        sweep=Path(hydra_config.sweep.dir).resolve().name if sweeping else None,
        given=_keys(given),
        former_folder=folder.with_name(former) if folder.name == name != former else None,
    )
    parallel = sweeping and choices["hydra/launcher"] != "basic"
    if error := machine.too_long(folder, DEEPEST["wandb" if choices.get("logger") == "wandb" else "own"]):
        raise error
    with (
        machine.unranked() if machine.is_lone(job.settings["trainer"]) else nullcontext(),
        (kind or Console)(job, brief=sweeping, live=not parallel and machine.is_first_process()) as console,
    ):
        return experiment.run(config, job, console, _threads(config, hydra_config.launcher if parallel else None))


def _threads(config: DictConfig, launcher: DictConfig | None) -> int:
    if config.threads != "auto":
        return whole("threads", config.threads)
    if launcher is None:
        devices = config.trainer.devices
        return machine.threads(devices if isinstance(devices, int) and devices > 0 else 1)
    if "n_jobs" in launcher:  # joblib counts a negative number back from the number of cores
        jobs = launcher.n_jobs if launcher.n_jobs > 0 else machine.cores() + 1 + launcher.n_jobs
        return max(1, min(machine.cores() // max(jobs, 1), machine.MAX_THREADS))
    return launcher.get("cpus_per_task") or 1


def _keys(given: list[str]) -> list[str]:
    return [override.lstrip("+~").partition("=")[0] for override in given]


def _worded(error: Exception, given: list[str]) -> UserError | None:
    cause = failure.mendable(error)
    if isinstance(cause, SettingError):  # call the setting what the user called it
        cause.name = next((key for key in _keys(given) if key.endswith(f".{cause.name}")), cause.name)
    elif isinstance(error, InstantiationException) and (
        key := re.search(r"unexpected keyword argument '(.*?)'", str(error.__cause__))
    ):
        return UserError(f"there is no setting {key[1]!r}. --help lists them all")
    elif isinstance(error, InstantiationException) and isinstance(error.__cause__, ImportError) and not cause:
        return import_failure(str(error).split("'")[1], error.__cause__.__cause__ or error.__cause__)
    elif isinstance(error, OmegaConfBaseException):
        return overrides.explained(error, CONF)
    return cause
