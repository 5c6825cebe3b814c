"""One run, from its settings to its folder."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.utils import instantiate
from omegaconf import DictConfig

from paris_lightning.basics.defaults import estimates_mean, for_fit, settle
from paris_lightning.basics.machine import is_first_process, light_imports, limited_threads
from paris_lightning.basics.metrics.imbalanced import Scoring
from paris_lightning.basics.monitor import Monitor, Monitors
from paris_lightning.contracts import Chooser, Context, Dataset, Fit, Method
from paris_lightning.errors import UserError, choice, flag, share
from paris_lightning.runs import folder, writing
from paris_lightning.runs.damage import damaged_files
from paris_lightning.runs.job import Job
from paris_lightning.runs.tracking.trackers import Tracker
from paris_lightning.runs.training_rows import save_record

if TYPE_CHECKING:
    from paris_lightning.model.pipeline import Pipeline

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


def pipeline_of(config: DictConfig, method: Method | None = None) -> "Pipeline":
    """The steps that `config` describes, around its method or around the given one."""
    from paris_lightning.model.pipeline import Pipeline  # it loads Lightning, so bad data are refused first

    settle(config)  # replaces each "auto" in place
    experts = _build(config.distribution.experts) or {}
    learners = [learner for learner in experts.values() if learner]
    trainer_settings = ("accelerator", "devices", "precision", "max_epochs")
    return Pipeline(
        method or _build(config.method),
        recalibration=config.recalibration,
        tradeoff=config.cycles.tradeoff,
        audit=config.audit,
        learners=learners,
        predicts_mean=bool(learners) and _asks_for_mean(config),
        trainer={name: config.trainer[name] for name in trainer_settings if name in config.trainer},
        linear_member=flag("linear_member", config.linear_member),
        unfamiliar_rows=flag("unfamiliar_rows", config.distribution.get("unfamiliar_rows", False)),
        keep=config.keep,
        chooser=None if config.keep is None else chooser_of(config),
    )


def _asks_for_mean(config: DictConfig) -> bool:
    """Whether nothing leans `y_pred` to the tail or to a quantile, as with the defaults of `paris fit`.

    If the distribution is learned, `y_pred` is then its mean, and not the network's own output.
    """
    leans = config.recalibration != "none" or config.cycles.tradeoff != 0
    return estimates_mean(config) and not leans


def chooser_of(config: DictConfig) -> Chooser:
    """What chooses the rows for `keep`. It trains the configured network, whatever the method is."""
    from paris_lightning.training.methods.chooser import RowChooser

    parts = {name: _build(config[name]) for name in ("criterion", "pruning", "model", "loss", "trainer")}
    if "callback" in config.method:
        parts["callback"] = _build(config.method.callback)
    return RowChooser(**parts)


def default_chooser(criterion: Any = "selection") -> tuple[Chooser, Method]:
    """For `paris prune` and the sampler: what chooses a table's rows, and the few networks that check the choice."""
    from paris_lightning.training.methods.chooser import RowChooser
    from paris_lightning.training.methods.network import Network

    config = for_fit()
    network = {name: _build(config[name]) for name in ("model", "loss", "trainer")}
    return RowChooser(criterion=criterion, **network), Network(**network).cheaper()


def _build(node: Any) -> Any:
    """A part of the config as plain values, with an object in place of each `_target_`."""
    return instantiate(node, _convert_="all") if isinstance(node, DictConfig) else node


def run(config: DictConfig, job: Job, console: Display, threads: int, report: Reporter | None = None) -> float | None:
    """Read the data, fit, score, and write the run's folder. A job that has already finished is skipped.

    Returns the validation metric that `config.objective` names, or None in the further processes of DDP.
    """
    start = time.perf_counter()
    tracker = instantiate(config.logger)
    level = share("interval", config.interval)
    objective = choice("objective", config.objective, OBJECTIVES)
    console.status("reading the data")
    dataset = _build(config.data).load(job.fold, console)
    about = writing.describe(dataset)
    identity = job.identity(dataset.fingerprint)
    damaged: list[Path] = []
    finished = folder.finished_run(job, identity)
    if finished:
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
        pipeline = pipeline_of(config)
        scoring = Scoring(**_build(config.scoring))
    context = Context(job.seed, folder=job.folder)
    if not is_first_process():  # under DDP the others only train
        with limited_threads(threads):
            pipeline.fit(dataset, context)
        return None

    console.started(dataset, pipeline.cross_fits(dataset))
    with (
        folder.claim(job.folder, job.settings, damaged),
        tracker.tracking(job, about | identity),
        limited_threads(threads),
    ):
        fit_start = time.perf_counter()
        dataset, fit = pipeline.fit(dataset, replace(context, monitor=Monitors(console, tracker)))
        fit_seconds = time.perf_counter() - fit_start

        console.status("scoring")
        scores, predictions = writing.write_results(job.folder, fit, dataset, level, scoring)
        if fit.head is not None:
            save_record(job.folder, dataset, fit.head, job.settings)
        timings = {"fit_seconds": fit_seconds, "seconds": time.perf_counter() - start}
        metrics = identity | writing.describe(dataset) | scores | timings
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
