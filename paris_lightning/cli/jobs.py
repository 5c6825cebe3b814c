"""From a composed config to a run. `paris run` and `paris fit` share these steps."""

import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from hydra.errors import InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paris_lightning.basics import machine
from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.defaults import CONF, settle
from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.own_code import import_failure
from paris_lightning.cli import failure, naming
from paris_lightning.cli.overrides import explain_error
from paris_lightning.errors import SettingError, UserError, whole
from paris_lightning.runs.job import Job, effective

if TYPE_CHECKING:
    from paris_lightning.cli.console import Console
    from paris_lightning.runs.experiment import Reporter

LONGEST_INNER_PATH = 36
LONGEST_WANDB_PATH = 110
"""The length in characters of the longest path inside a run's folder, without W&B and with it."""


def job_of(
    config: DictConfig, choices: dict[str, Any], overrides: list[str], folder: Path, sweep: str | None = None
) -> Job:
    """The job that a config describes. `choices` holds each group's option, and Hydra must be initialised."""
    if "horizon" in _keys(overrides) and config.data.get("_target_", "").endswith(".TableSource"):
        raise UserError(
            f"horizon={config.horizon} is a setting for storms. To forecast a table's series, "
            f"use --horizon {config.horizon} with paris fit, or data.horizon={config.horizon} with paris run"
        )
    variant = naming.variant(config, choices, overrides)
    settle(config)
    settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    job = Job(
        folder=folder,
        method=choices["method"],
        variant=variant,
        fold=config.fold,
        seed=whole("seed", config.seed, 0, 2**32 - 1),
        settings=settings,
        settings_fingerprint=fingerprint(effective(settings)),
        sweep=sweep,
        given=_keys(overrides),
    )
    reserve = LONGEST_WANDB_PATH if choices.get("logger") == "wandb" else LONGEST_INNER_PATH
    if error := machine.too_long(folder, reserve):
        raise error
    return job


def run(
    config: DictConfig, job: Job, console: "Console", threads: int, report: "Reporter | None" = None
) -> float | None:
    """Call `experiment.run` with the console open, and return the job's objective."""
    from paris_lightning.runs import experiment

    try:
        environment = machine.unranked() if machine.is_lone(job.settings["trainer"]) else nullcontext()
        with environment, console:
            return experiment.run(config, job, console, threads, report)
    except SystemExit as leaving:
        # Lightning exits with no status after a kill, and with 1 while it handles Ctrl-C. Any other exit is passed
        # on: submitit, for one, requeues a job by exiting with 144.
        if not leaving.code or isinstance(leaving.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


def threads_per_job(config: DictConfig, launcher: DictConfig | None) -> int:
    """The threads of one job, chosen so that the jobs that run at once share the cores.

    `launcher` holds the settings of a launcher that runs jobs in parallel, and is None if they run one at a time.
    """
    if config.threads != "auto":
        return whole("threads", config.threads)
    if launcher is None:
        devices = config.trainer.devices
        processes = devices if isinstance(devices, int) and devices > 0 else 1
        return machine.threads(processes)
    if "n_jobs" in launcher:  # joblib counts a negative number back from the number of cores
        jobs = launcher.n_jobs if launcher.n_jobs > 0 else machine.cores() + 1 + launcher.n_jobs
        cores_per_job = machine.cores() // max(jobs, 1)
        return max(1, min(cores_per_job, machine.MAX_THREADS))
    if launcher.get("_target_", "").endswith(".LocalLauncher"):  # it starts all jobs at once, and reserves no cores
        return 1
    return min(launcher.get("cpus_per_task") or 1, machine.cores())


def remove_if_empty(folder: Path) -> None:
    """The folder is made even for a job that is refused, or that has finished in another folder of its sweep."""
    with suppress(OSError):
        folder.rmdir()


def _keys(overrides: list[str]) -> list[str]:
    return [override.lstrip("+~").partition("=")[0] for override in overrides]


def user_error(
    error: Exception, overrides: list[str], option_names: Mapping[str, str] | None = None
) -> UserError | None:
    """A job's failure as a one-line error, or None if it is a fault of the program.

    A setting is called what the user called it: by its key in `overrides`, or by its entry in `option_names`.
    """
    cause = failure.find_user_error(error)
    if isinstance(cause, SettingError | AdviceError):
        key = next((key for key in _keys(overrides) if key.endswith(f".{cause.name}")), cause.name)
        cause.name = (option_names or {}).get(key, key)
        return cause
    if isinstance(error, InstantiationException):
        if unknown := re.search(r"unexpected keyword argument '(.*?)'", str(error.__cause__)):
            return UserError(f"there is no setting {unknown[1]!r}. --help lists them all")
        if isinstance(error.__cause__, ImportError) and not cause:
            target = str(error).split("'")[1]  # Hydra's message quotes it
            import_error = error.__cause__
            return import_failure(target, import_error.__cause__ or import_error)
    if isinstance(error, OmegaConfBaseException):
        return explain_error(error, CONF)
    return cause
