"""The tracker of `logger=wandb`, which logs each job as one Weights & Biases (W&B) run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import quote_argument
from paris_lightning.errors import UserError, choice, flag
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.plot import forecast_figure
from paris_lightning.runs.tracking.trackers import Tracker

ERROR_REPORTING = "WANDB_ERROR_REPORTING"
MAX_AUDIT_ROWS = 2000
"""At most this many rows of the audit's table are logged, starting from the most suspect."""


def mode_and_login(mode: str = "auto") -> tuple[str, bool]:
    """Return the W&B mode, and whether that mode is online with credentials. This never prompts.

    The mode "auto" is resolved from wandb's settings files and environment variables.
    """
    os.environ.setdefault("WANDB_SILENT", "true")
    reporting_was_unset = ERROR_REPORTING not in os.environ
    os.environ.setdefault(ERROR_REPORTING, "false")  # It stays off unless the user works online.
    if mode == "offline":
        return mode, False
    import wandb

    if mode == "online":
        os.environ["WANDB_MODE"] = mode  # Otherwise wandb may refuse to look for credentials.
    try:
        settings = wandb.Settings()
        if folder := os.environ.get("WANDB_CONFIG_DIR"):
            settings.settings_system = str(Path(folder, "settings").expanduser())
        settings.update_from_system_settings()
        settings.update_from_env_vars(dict(os.environ))
        mode = {"dryrun": "offline", "run": "online"}.get(settings.mode, settings.mode)
        logged_in = mode in ("online", "shared") and bool(wandb.run or wandb.login(prompt=False, verify=False))
    except (wandb.Error, ValueError) as error:
        cause = " ".join(str(error).split())
        raise UserError(f"W&B refuses its configured settings: {cause}. Mend that, or set logger=csv") from None
    if logged_in and reporting_was_unset:
        del os.environ[ERROR_REPORTING]
    return mode, logged_in


def _usable_mode(mode: str) -> str:
    """Return the mode to start a run in. Without credentials, "auto" goes offline and "online" is an error."""
    configured, logged_in = mode_and_login(mode)
    if mode == "online" and not logged_in:
        raise UserError("W&B has no credentials. Run `wandb login`, or set logger.mode=offline")
    return "offline" if configured == "online" and not logged_in else configured


@contextmanager
def wandb_run(mode: str, notes: list[str], **options: Any) -> Iterator[Any]:
    """Open a quiet W&B run that never prompts, and mark it as failed if the block raises.

    `options` go to `wandb.init`. A note on where the run went is appended to `notes`.
    """
    mode = _usable_mode(mode)
    import wandb

    try:
        run = wandb.init(mode=mode, reinit="create_new", settings=wandb.Settings(console="off"), **options)  # type: ignore[arg-type]
    except wandb.Error as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise UserError(f"W&B did not start: {cause}. Mend that, or set logger.mode=offline") from None
    try:
        if run.offline:
            folder = Path(run.dir).parent
            text = f"W&B logged offline. To upload: wandb sync {quote_argument(folder)}"
            notes.append(Note("wandb_offline", text, folder=folder))
        elif not run.disabled:
            notes.append(Note("wandb_online", f"W&B: {run.url}", url=run.url))
        yield run
    except BaseException:
        run.finish(exit_code=1)
        raise
    run.finish()


class WandbTracker(Tracker):
    """Logs a job's epochs, cycles and results. With no `group`, runs are grouped by their sweep.

    Single rows of the user's own data, in the audit's table and in the plot, are logged only with `rows`.
    """

    def __init__(self, *, project: str, entity: str | None, group: str | None, mode: str, rows: bool = False) -> None:
        super().__init__()
        self.project = str(project)
        self.entity = entity
        self.group = group
        self.mode = choice("mode", mode, ("auto", "online", "offline"))
        self.rows = flag("rows", rows)

    def load(self) -> None:
        _usable_mode(self.mode)
        # wandb.init imports this, which inspects every loaded module: far slower once torch is among them.
        import wandb.apis.public  # noqa: F401

    @contextmanager
    def tracking(self, job: Job, about: dict[str, Any]) -> Iterator[None]:
        self.about = about
        self.variant = job.variant
        name = f"{job.variant}, fold {job.fold}, seed {job.seed}"
        identity = {"method": job.method, "variant": job.variant, "fold": job.fold, "seed": job.seed}
        with wandb_run(
            self.mode,
            self.notes,
            project=self.project,
            entity=self.entity,
            group=job.sweep if self.group is None else str(self.group),
            job_type="train",
            name=f"{name} (simulated)" if about["simulated"] else name,
            tags=["simulated"] if about["simulated"] else None,
            config={**identity, **about, "settings": job.settings},
            dir=job.folder,
        ) as run:
            self.run = run
            self.offline = self.run.offline
            self.run.define_metric("*", step_metric="step")
            yield

    def record(self, values: dict[str, Any]) -> None:
        self.run.log(values)

    def cycle(self, values: dict[str, Any]) -> None:
        super().cycle(values)
        known = {f"cycles/{name}": float(value) for name, value in values.items() if pd.notna(value)}
        self.record({"step": self.step, **known})

    def audit(self, table: pd.DataFrame) -> None:
        import wandb

        if self.rows:
            suspects = wandb.Table(dataframe=table.nlargest(MAX_AUDIT_ROWS, "score"))
            self.record({"step": self.step, "audit_table": suspects})

    def results(self, metrics: dict[str, Any], predictions: pd.DataFrame, cycles: pd.DataFrame | None) -> None:
        import wandb

        scores = {name: value for name, value in metrics.items() if value is not None}
        self.run.summary.update(scores)
        final: dict[str, Any] = {name: value for name, value in scores.items() if "/" in name}
        if len(predictions):
            final["forecast"] = wandb.Image(forecast_figure(predictions, self.about, self.variant, self.rows))
        if cycles is not None:
            final["cycle_table"] = wandb.Table(dataframe=cycles)
        self.record({"step": self.step, **final})
