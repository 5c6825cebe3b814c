"""`paris run`, the Hydra application: compose the settings, and run each job."""

import math
import os
import sys
import traceback
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paris_lightning.basics import machine
from paris_lightning.basics.defaults import CONF
from paris_lightning.basics.own_code import users_error, users_traceback
from paris_lightning.cli import failure, jobs, naming, overrides, sweep
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError

PURPOSE = "Train a regression ensemble, prune the rows that harm it, and train again.\n"
"""The first line of the help. Hydra adds the rest, from conf/config.yaml, once it has composed the settings."""
HELP_FLAGS = {"-h", "--help"}
SHOWING_FLAGS = {"-c", "--cfg", "-i", "--info", "-sc", "--shell-completion", "--hydra-help", "--version"}
"""With one of these, Hydra prints an answer and runs nothing."""

OmegaConf.register_new_resolver("job_name", naming.job_name, replace=True)


def main() -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and we word them
    machine.limit_kernel_caches()
    arguments = overrides.remove_dashes(sys.argv[1:])
    sys.argv[1:] = overrides.add_search_space(overrides.quote_values(arguments))
    failure.interrupt_on_terminate()
    with failure.command():
        overrides.check_groups(sys.argv[1:], CONF)
        overrides.check_search(sys.argv[1:])
        _print_first_line(arguments)
        try:
            application = hydra.main(str(CONF), "config", version_base="1.3")(task)
            with sweep.checking_each_value_once(), _waiting_for_submitted_jobs(arguments):
                application()
        except (HydraException, OmegaConfBaseException) as error:
            raise failure.find_user_error(error) or overrides.explain_error(error, CONF) from None
        except Exception as error:
            raise sweep.launcher_failure(error) or error from error.__cause__


def _print_first_line(arguments: list[str]) -> None:
    flags = {argument.partition("=")[0] for argument in arguments}
    if flags & HELP_FLAGS:
        print(PURPOSE, flush=True)
    elif not flags & SHOWING_FLAGS:
        work = "a sweep" if flags & overrides.MULTIRUN else "a run"
        settings = " ".join(argument for argument in arguments if argument not in overrides.MULTIRUN)
        announce(f"starting {work} with {settings or 'the default settings'}")


def _waiting_for_submitted_jobs(arguments: list[str]) -> AbstractContextManager:
    """Each job shows its own progress. Those of submitit show it in their logs, and would leave this process silent."""
    if not any(argument.startswith("hydra/launcher=submitit") for argument in arguments):
        return nullcontext()
    progress = Progress(live=False)
    progress.status("waiting for the submitted jobs")
    return progress


def task(config: DictConfig) -> float | None:
    """Run one job, and return its objective.

    In a sweep, a failure is written down and counts as an infinite objective, and the other jobs go on.
    """
    hydra_config = HydraConfig.get()
    folder = Path(hydra_config.runtime.output_dir)
    sweeping = hydra_config.mode == RunMode.MULTIRUN
    try:
        objective = _run(config, hydra_config, folder, sweeping)
    except Exception as error:
        cause = jobs.user_error(error, hydra_config.overrides.task)
        if not sweeping:
            jobs.remove_if_empty(folder)
            with failure.command():  # exit from here, or Hydra adds a line of its own
                raise cause or error from error.__cause__
        sweep.record_failure(folder, _describe_failure(error, cause))
        return math.inf
    if sweeping:
        sweep.clear_failure(folder)
        jobs.remove_if_empty(folder)
    return objective


def _describe_failure(error: Exception, cause: UserError | None) -> str:
    """The text of a failed job's error file. Call this while `error` is being handled."""
    if own := users_error(error):
        return f"{failure.describe_users_error(own)}\n\n{users_traceback(own)}"
    if cause:
        return str(cause)
    return f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}"


def _run(config: DictConfig, hydra_config: HydraConf, folder: Path, sweeping: bool) -> float | None:
    with machine.light_imports():
        from paris_lightning.cli.console import Console

    if sweeping and config.trainer.devices != 1:  # DDP would start the whole sweep again in every process
        raise UserError(
            "a sweep gives each job one device. Set trainer.devices=1, and run jobs at once with a launcher"
        )
    choices = dict(hydra_config.runtime.choices)
    sweep_name = Path(hydra_config.sweep.dir).resolve().name if sweeping else None
    job = jobs.job_of(config, choices, hydra_config.overrides.task, folder, sweep_name)
    parallel = sweeping and choices["hydra/launcher"] != "basic"
    console = Console(job, brief=sweeping, live=not parallel and machine.is_first_process())
    threads = jobs.threads_per_job(config, hydra_config.launcher if parallel else None)
    return jobs.run(config, job, console, threads)
