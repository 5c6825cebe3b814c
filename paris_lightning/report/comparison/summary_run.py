"""Logging the report as a W&B run. A pooled score is not a mean over runs, so W&B cannot compute it itself."""

import io
from pathlib import Path

from paris_lightning.report.comparison.scores import MEAN, score
from paris_lightning.report.comparison.sections import Section
from paris_lightning.report.comparison.study import Study
from paris_lightning.report.comparison.subject import STORMS
from paris_lightning.report.comparison.table import as_frame
from paris_lightning.runs.tracking.wandb_tracker import wandb_run

CONFIG_KEYS = ("data", "target", "unit", "side", "folds", "simulated", "data_fingerprint")
FIGURES_OF_ROWS = ("forecasts", "examples", "backtests", "strongest", "pruned_rows", "distribution")
"""The figures from which a single row's label could be read."""


def log_summary(
    section: Section, *, project: str, entity: str | None, sweep: str, folder: Path, rows: bool = False
) -> list[str]:
    """Log one section's scores, tables and figures as one W&B run. Return notes that say where it went.

    The `FIGURES_OF_ROWS` are logged only with `rows`, or for the storms, which are public.
    """
    study = section.study
    about = {"data": study.name, "simulated": study.simulated}
    if isinstance(study, Study):
        about = {name: study.about[name] for name in CONFIG_KEYS}
    notes: list[str] = []
    with wandb_run(
        "auto",
        notes,
        project=project,
        entity=entity,
        group=sweep,
        job_type="summary",
        name=f"summary of {sweep}, {study.title}",
        tags=["simulated"] if study.simulated else None,
        config={"variant": "summary", **about},
        dir=folder,
    ) as run:
        import wandb
        from PIL import Image

        values: dict[str, object] = {}
        if isinstance(study, Study):
            values |= _pooled_scores(study)
        else:
            values["tables/ranks"] = wandb.Table(dataframe=study.ranking)
        for table in section.tables:
            values[f"tables/{table.name}"] = wandb.Table(dataframe=as_frame(table, study))
        shows_rows = rows or (isinstance(study, Study) and study.subject is STORMS)
        for picture in section.pictures:
            if shows_rows or picture.name not in FIGURES_OF_ROWS:
                image = Image.open(io.BytesIO(picture.png))
                values[f"figures/{picture.name}"] = wandb.Image(image, caption=picture.title)
        run.log(values)
    return notes


def _pooled_scores(study: Study) -> dict[str, float]:
    """Each variant's scores under keys that suit W&B. "cRMSE 10%" becomes pooled/crmse_p10/VARIANT."""
    values = {}
    for variant in study.variants:
        for name, estimate in score(study, variant).items():
            key = "mean_rmse" if name == MEAN else name.lower().replace(" ", "_p").removesuffix("%")
            values[f"pooled/{key}/{study.marked(variant)}"] = float(estimate.value)
    return values
