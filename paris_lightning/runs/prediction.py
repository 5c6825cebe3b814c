"""Predicting a file with the model of a finished run."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import fans, machine
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.errors import UserError, choice

if TYPE_CHECKING:
    import pandas as pd


def predict(
    run: Path,
    source: Path,
    *,
    trust_code: bool = False,
    quantiles: Sequence = (),
    above: Sequence = (),
    below: Sequence = (),
    interval: Any = None,
    layer: Sequence = (),
    since: Any = None,
    picture: Path | Callable[[], Path | None] | None = None,
    combine: str | None = None,
    by: Sequence[str] = (),
) -> tuple["pd.DataFrame", list[str]]:
    """A line for each row of `source` that the model of `run` can predict, and notes for the user.

    A run with `--horizon` forecasts from each series' last label, or from each of its labels `since` a time.
    It also draws the forecast in the file `picture`, which may be given as a function that returns it.
    With `combine`, which is "sum", "max" or "min", there is one line for all rows, or for each value of `by`.
    """
    if by and combine is None:
        raise UserError("--by groups the rows of a total. Add --sum, --max or --min")
    questions = {"quantiles": quantiles, "above": above, "below": below, "layer": layer}
    recipe, apply, _, about = load(run, trust_code, interval, None, combine is not None, **questions)
    if combine is not None:
        apply = partial(apply, combine=choice("combine", combine, ("sum", "max", "min")), by=by, source=source)
    if "forecast_horizon" not in about:
        if since is not None:
            raise UserError(f"--since replays forecasts, and {run} was not fitted with --horizon. Leave it out")
        return apply(*recipe.read(source))
    picture = picture() if callable(picture) else picture
    history = recipe.read_table(source)
    table, notes = _forecast(recipe, history, since, apply, whole=combine is not None)
    if picture is not None:
        from paris_lightning.runs.fan_picture import FanPicture

        _, answer, level, _ = load(run, trust_code, interval, quantiles=fans.QUANTILES, above=above, below=below)
        notes.append(FanPicture(recipe, lambda drawn: answer(drawn, [])[0], level).write(picture, history, table))
    return table, notes


def _forecast(recipe: Any, history: Any, since: Any, apply: Callable, whole: bool) -> tuple["pd.DataFrame", list[str]]:
    """Join the answers for each chunk of a series' forecasts."""
    import pandas as pd

    notes: list[str] = []
    answers = [apply(rows, []) for rows in recipe.new_chunks(history, since, notes, whole)]
    notes += dict.fromkeys(note for _, chunk_notes in answers for note in chunk_notes)
    table = pd.concat([table for table, _ in answers], ignore_index=True)
    return table[max((list(table) for table, _ in answers), key=len)], notes  # a chunk with no label has no y_true


def load(
    run: Path,
    trust_code: bool,
    interval: Any,
    also: dict[str, list] | None = None,
    joint: bool = False,
    **more: Sequence,
) -> tuple[Any, Callable, float | None, dict[str, Any]]:
    """The run's recipe, a function from its rows and notes to the table and notes, the intervals' level, and `about`.

    `also` are questions that a run with no distribution may pass over. With `joint`, rows are to be combined.
    """
    with machine.light_imports():
        from paris_lightning.contracts import AdaptsToPredictor
        from paris_lightning.model.adjustments.drift import Drift
        from paris_lightning.model.adjustments.extrapolation import Extrapolation
        from paris_lightning.runs.answers import Questions, answered, distribution_of
        from paris_lightning.runs.folder import read_metrics
        from paris_lightning.runs.model_file import load_model
        from paris_lightning.runs.upgrades.intervals import Intervals

        scored = {} if run.is_file() else read_metrics(run)  # refuses an unfinished run, and a newer format
        model, recipe, about = load_model(run, trust_code)
    about = about | scored
    run_level = about.get("interval")
    lists = {name: [*values, *(also or {}).get(name, ())] for name, values in more.items()}
    asked: Any = Questions.of((run_level or 0.9) if interval is None else interval, **lists)
    level = run_level if interval is None else asked.interval
    if not model.has_distribution:
        if level != run_level or any(map(len, more.values())):
            raise UserError(f"{run} is from an earlier release, and knows no chances or other quantiles. Fit it again")
        asked = Intervals(**about["intervals"]) if about.get("intervals") else None
    if joint and model.dependence is None:
        raise UserError(f"{run} is from an earlier release, and cannot combine rows. Fit it again")
    if isinstance(recipe, AdaptsToPredictor):
        recipe = recipe.serving(model.predictor)

    def apply(
        rows: Any, notes: list[str], combine: str | None = None, by: Sequence[str] = (), source: Path | None = None
    ) -> tuple["pd.DataFrame", list[str]]:
        if combine is None:
            table, notes = each_row(rows, notes)
        else:
            from paris_lightning.runs import totals

            keys = totals.keys_of(rows, recipe, source, list(by))
            table, more_notes = totals.totals(distribution_of(model, rows), keys, combine, asked)
            notes = [*notes, *more_notes]
        notes = [*notes, *model.warnings(rows)]
        if isinstance(asked, Questions) and (reach := model.reach):
            notes += asked.reach_notes(reach.combined(combine, len(rows) / len(table)) if combine else reach)
        if about["simulated"]:
            table["simulated"] = True
            notes = [*notes, Note("simulated", "The model was trained on SIMULATED data, and predicts nothing real.")]
        return table, notes

    def each_row(rows: Any, notes: list[str]) -> tuple["pd.DataFrame", list[str]]:
        table, distribution = answered(model, rows, asked)
        if "outside" in table:
            table["outside"] = table.pop("outside") | model.unfamiliar(rows).astype(int)
            notes = [
                *notes,
                *_outside_notes(int(table["outside"].sum()), widened=model.find(Extrapolation) is not None),
            ]
        if distribution is not None:
            notes = [*notes, *asked.bound_notes(distribution)]
        if drift := model.find(Drift):
            table["ahead"] = drift.origin.ahead(rows)
        return table.drop(columns="y_true") if table["y_true"].isna().all() else table, notes

    return recipe, apply, level, about


def _outside_notes(count: int, widened: bool) -> list[str]:
    if not count or not widened:
        return []
    text = f"Unlike the training rows, and marked in `outside`: {counted(count, 'row')}. The intervals allow for that."
    return [Note("outside", text, rows=count)]
