"""The start and the end of a sweep. Each failed job writes down why, and the end lists them."""

import math
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from hydra.experimental.callback import Callback
from hydra.plugins.sweeper import Sweeper
from omegaconf import DictConfig, OmegaConf

from paris_lightning.basics.files import write_text
from paris_lightning.basics.phrases import counted, quote_argument
from paris_lightning.cli.failure import program
from paris_lightning.cli.progress import Progress
from paris_lightning.errors import UserError
from paris_lightning.runs.job import ERROR, METRICS

RESUME = "Run it again with that folder as hydra.sweep.dir to do only what is missing"


@contextmanager
def checking_each_value_once() -> Iterator[None]:
    """Before a sweep, Hydra composes every job to check it, which takes minutes for a large one.

    Within this block it checks only the jobs that bring a value which no earlier one had.
    """
    check = Sweeper.validate_batch_is_legal

    def check_new_values(sweeper: Sweeper, batch: Sequence[Sequence[str]]) -> None:
        seen: set[str] = set()
        with Progress(live=False) as progress:
            for number, job in enumerate(batch, 1):
                if not seen.issuperset(job):
                    progress.status(f"checking the settings of job {number} of {len(batch)}")
                    check(sweeper, [job])
                    seen.update(job)

    Sweeper.validate_batch_is_legal = check_new_values  # type: ignore[assignment]
    try:
        yield
    finally:
        Sweeper.validate_batch_is_legal = check  # type: ignore[method-assign]


def refusal_file(folder: Path) -> Path:
    """A finished run's folder stays as it is, so the error of a job refused there goes beside it."""
    return folder.parent / f"{folder.name}.{ERROR}"


def record_failure(folder: Path, message: str) -> None:
    file = refusal_file(folder) if (folder / METRICS).exists() else folder / ERROR
    write_text(file, message + "\n")
    print(f"{folder.name}: failed", flush=True)


def clear_failure(folder: Path) -> None:
    for file in (refusal_file(folder), folder / ERROR):
        file.unlink(missing_ok=True)


def launcher_failure(error: Exception) -> UserError | None:
    """What joblib or submitit raised, if the user can mend it. Both are optional, so they are known by name."""
    if isinstance(error.__cause__, subprocess.CalledProcessError):  # submitit reports a refusal as a failed job
        said = " ".join(str(error).split()) or "it gave no reason"
        return UserError(
            f"Slurm refused the jobs: {said}. Check the hydra.launcher settings, such as partition and account"
        )
    if type(error).__name__ in ("TerminatedWorkerError", "UncompletedJobError", "FailedJobError"):
        return UserError(
            f"a job was killed, perhaps for its memory or time. The sweep's folder is named above. {RESUME}"
        )
    if type(error).__name__ == "FailedSubmissionError" or 'Could not detect "srun"' in str(error):
        return UserError("Slurm is not here, or refused the jobs. On one machine, use hydra/launcher=joblib")
    if "n_jobs == 0" in str(error):
        return UserError("hydra.launcher.n_jobs cannot be 0. Give a number of jobs, or -1 for one on each core")
    return None


def _print_failures(error_files: list[Path]) -> None:
    """Print each traceback once, however many jobs it failed, and then a line for each job."""
    tracebacks = []
    summaries = []
    for file in error_files:
        first_line, _, details = file.read_text(encoding="utf-8").partition("\n")
        if "Traceback" in details:
            tracebacks.append(details.strip())
        job = file.parent.name if file.name == ERROR else file.name.removesuffix(f".{ERROR}")
        summaries.append(f"error: {job}: {first_line}")
    print(*dict.fromkeys(tracebacks), *summaries, sep="\n", file=sys.stderr)


class SweepSummary(Callback):
    """Runs in the launching process, and learns of failures from the files, whatever the launcher."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self.folder = Path(config.hydra.sweep.dir).resolve()
        self.earlier = self._failures()
        print(f"Sweep folder: {self.folder}", flush=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = quote_argument(self.folder)
        if any(self.folder.glob("*/wandb/offline-run-*")):
            print(f"W&B logged offline. To upload: wandb sync {folder}/*/wandb/offline-run-*")
        finished = len(list(self.folder.rglob(METRICS)))
        if finished:
            print(f"{counted(finished, 'finished run')}. To compare: {program('report')} {folder}")
        self._name_the_best(config)
        sys.stdout.flush()
        failed = sorted(file for file, _ in self._failures() - self.earlier)
        if failed:
            _print_failures(failed)
            sys.exit(f"{counted(len(failed), 'job')} failed in {self.folder}. {RESUME}")

    def _name_the_best(self, config: DictConfig) -> None:
        file = self.folder / "optimization_results.yaml"
        if "Optuna" in config.hydra.sweeper._target_ and file.exists():
            found = cast(DictConfig, OmegaConf.load(file))
            if found.get("best_value", math.inf) < math.inf:
                settings = " ".join(quote_argument(f"{key}={value}") for key, value in found.best_params.items())
                print(f"Best {config.get('objective', 'objective')}, {found.best_value:.4g}: {settings}")

    def _failures(self) -> set[tuple[Path, int]]:
        """Each error file with the time at which it was written, which tells this sweep's from earlier ones."""
        return {(file, file.stat().st_mtime_ns) for file in self.folder.rglob(f"*{ERROR}")}
