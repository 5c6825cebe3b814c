"""One run, from its settings to its folder."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig

from paris_lightning.basics.machine import is_first_process, light_imports, limited_threads
from paris_lightning.contracts import Context, Dataset, Fit, Method, Monitor, Monitors
from paris_lightning.errors import choice, share
from paris_lightning.pipeline import Pipeline
from paris_lightning.runs import folder, writing
from paris_lightning.runs.job import Job
from paris_lightning.tracking.trackers import Tracker

OBJECTIVES = ("val/rmse", "val/tail_rmse")
"""Never a test metric: tuning on one would spoil it."""


class Display(Monitor):
    """What the user sees of a run. This one shows nothing."""

    def started(self, dataset: Dataset, cross_fitted: bool) -> None: ...

    def skipped(self, folder: Path, changed: list[str]) -> None: ...

    def fitted(self, dataset: Dataset, fit: Fit, metrics: dict[str, Any]) -> None:
        """The last moment at which to add a file to the run's folder."""

    def finished(self, metrics: dict[str, Any], notes: list[str], tracker: Tracker) -> None: ...


def pipeline_of(config: DictConfig, method: Method) -> Pipeline:
    """A user's copy of an older config.yaml lacks the newer keys."""
    experts = instantiate(config.get("distribution", {}).get("experts"), _convert_="all") or {}
    settings = config.get("recalibration", "none"), config.cycles.tradeoff, config.get("audit", "none")
    return Pipeline(method, *settings, [expert for expert in experts.values() if expert])


def run(config: DictConfig, job: Job, console: Display, threads: int) -> float | None:
    """The validation metric that `objective` names; None in the further processes of DDP."""
    start = time.perf_counter()
    tracker, level = instantiate(config.logger), share("interval", config.interval)
    objective = choice("objective", config.get("objective", OBJECTIVES[0]), OBJECTIVES)
    console.status("reading the data")
    dataset = instantiate(config.data, _convert_="all").load(job.fold, console)
    about = writing.describe(dataset)
    identity = job.identity(dataset.fingerprint)
    if finished := folder.finished_run(job, identity):
        console.skipped(*finished)
        return folder.read_metrics(finished[0])[objective]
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
    with folder.claimed(job.folder, job.settings), tracker.tracking(job, about | identity), limited_threads(threads):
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
        console.fitted(dataset, fit, metrics)
        folder.write_metrics(job.folder, metrics)
    console.finished(metrics, fit.notes, tracker)
    return metrics[objective]
