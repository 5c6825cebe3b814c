"""One run, from its settings to its folder."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig

from paris_lightning.basics.machine import is_first_process, light_imports, limited_threads
from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Context, Dataset, Fit, Method, Monitor, Monitors
from paris_lightning.errors import UserError, choice, flag, share
from paris_lightning.pipeline import Pipeline
from paris_lightning.runs import folder, writing
from paris_lightning.runs.damage import damaged_files
from paris_lightning.runs.job import Job
from paris_lightning.tracking.trackers import Tracker

OBJECTIVES = ("val/rmse", "val/tail_rmse")
"""The metrics that a sweeper may tune on. None is a test metric, since tuning on one would spoil it."""

Reporter = Callable[[Path, Dataset, Fit, dict[str, Any]], list[str]]
"""Takes the run's folder, data, fit and metrics, adds a report to the folder, and returns the lines that sum it up."""


class Display(Monitor):
    """What the user sees of a run. This one shows nothing."""

    def started(self, dataset: Dataset, cross_fitted: bool) -> None:
        """The data have been read, and the fit is about to begin."""

    def skipped(self, folder: Path, changed: list[str]) -> None:
        """The job had already finished in `folder`. The defaults of the settings in `changed` have changed since."""

    def finished(self, metrics: dict[str, Any], notes: list[str], tracker: Tracker) -> None:
        """The run's folder is complete. `notes` are the report's summary if there is one, and else the fit's notes."""


def pipeline_of(config: DictConfig, method: Method) -> Pipeline:
    """The steps around `method`. Keys are optional, since a user's copy of an older config.yaml lacks them."""
    distribution = config.get("distribution", {})
    learners = instantiate(distribution.get("experts"), _convert_="all") or {}
    shared = ("accelerator", "precision", "max_epochs")
    return Pipeline(
        method,
        recalibration=config.get("recalibration", "none"),
        tradeoff=config.cycles.tradeoff,
        audit=config.get("audit", "none"),
        learners=[learner for learner in learners.values() if learner],
        trainer={name: config.trainer[name] for name in shared if name in config.trainer},
        linear_member=flag("linear_member", config.get("linear_member", False)),
        unfamiliar_rows=flag("unfamiliar_rows", distribution.get("unfamiliar_rows", False)),
    )


def run(config: DictConfig, job: Job, console: Display, threads: int, report: Reporter | None = None) -> float | None:
    """Read the data, fit, score, and write the run's folder. A job that has already finished is skipped.

    Returns the validation metric that `config.objective` names, or None in the further processes of DDP.
    """
    start = time.perf_counter()
    tracker, level = instantiate(config.logger), share("interval", config.interval)
    objective = choice("objective", config.get("objective", OBJECTIVES[0]), OBJECTIVES)
    console.status(Note("reading", "reading the data", "detail"))
    dataset = instantiate(config.data, _convert_="all").load(job.fold, console)
    about = writing.describe(dataset)
    identity = job.identity(dataset.fingerprint)
    damaged: list[Path] = []
    if finished := folder.finished_run(job, identity):
        finished_folder, changed_defaults = finished
        damaged = damaged_files(finished_folder)
        if not damaged:
            console.skipped(finished_folder, changed_defaults)
            return folder.read_metrics(finished_folder)[objective]
        if changed_defaults:
            raise UserError(
                f"{damaged[0]} is damaged, and today's defaults would not give the same run. "
                "Delete its folder or choose another, to run the job with them"
            )
        console.waiting(f"the model in {finished_folder} is damaged, so the job runs again")
        job = replace(job, folder=finished_folder)
    console.status("loading libraries")
    with light_imports():
        tracker.load()
        pipeline = pipeline_of(config, instantiate(config.method, _convert_="all"))
    context = Context(job.seed, folder=job.folder)
    if not is_first_process():  # under DDP the others only train
        with limited_threads(threads):
            pipeline.fit(dataset, context)
        return None

    console.started(dataset, pipeline.cross_fits(dataset))
    with (
        folder.claimed(job.folder, job.settings, damaged),
        tracker.tracking(job, about | identity),
        limited_threads(threads),
    ):
        fit_start = time.perf_counter()
        dataset, fit = pipeline.fit(dataset, replace(context, monitor=Monitors(console, tracker)))
        fit_seconds = time.perf_counter() - fit_start

        console.status("scoring")
        scores, predictions = writing.write_results(job.folder, fit, dataset, level)
        metrics = (
            identity
            | writing.describe(dataset)
            | scores
            | {"fit_seconds": fit_seconds, "seconds": time.perf_counter() - start}
        )
        if fit.audit is not None:
            tracker.audit(fit.audit)
        tracker.results(metrics, predictions, fit.cycles)
        notes = fit.notes
        if report is not None:
            console.status("writing the report")
            notes = report(job.folder, dataset, fit, metrics)
        folder.write_metrics(job.folder, metrics)
    console.finished(metrics, notes, tracker)
    return metrics[objective]
