"""Logging the report as a W&B run. A pooled score is not a mean over runs, so W&B cannot compute it itself."""

import io
from pathlib import Path

from paris_lightning.report.scores import MEAN, score
from paris_lightning.report.sections import Section
from paris_lightning.report.study import Study
from paris_lightning.report.table import as_frame
from paris_lightning.tracking.wandb_tracker import wandb_run

CONFIG_KEYS = ("data", "target", "unit", "side", "folds", "simulated", "data_fingerprint")


def log_summary(section: Section, *, project: str, entity: str | None, sweep: str, folder: Path) -> list[str]:
    """Log one section's scores, tables and figures as one W&B run. Return notes that say where it went."""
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
        for picture in section.pictures:
            values[f"figures/{picture.name}"] = wandb.Image(Image.open(io.BytesIO(picture.png)), caption=picture.title)
        run.log(values)
    return notes


def _pooled_scores(study: Study) -> dict[str, float]:
    values = {}
    for variant in study.variants:
        for name, estimate in score(study, variant).items():
            key = "mean_rmse" if name == MEAN else name.lower().replace(" ", "_p").removesuffix("%")
            values[f"pooled/{key}/{study.marked(variant)}"] = float(estimate.value)
    return values
