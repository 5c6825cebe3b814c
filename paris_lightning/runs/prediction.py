"""Predicting a file with the model of a finished run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import fans, machine
from paris_lightning.basics.monitor import Monitor
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.errors import UserError, choice

if TYPE_CHECKING:
    import pandas as pd

    from paris_lightning.basics.reach import Reach
    from paris_lightning.contracts import Rows
    from paris_lightning.model import Model
    from paris_lightning.tables.series.recipe import History

DEFAULT_INTERVAL = 0.9
"""The level of the intervals, for a run that stored none."""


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
    horizon: int | None = None,
    picture: Path | Callable[[], Path | None] | None = None,
    combine: str | None = None,
    by: Sequence[str] = (),
    monitor: Monitor | None = None,
) -> tuple["pd.DataFrame", list[str]]:
    """Predict each row of the file `source` with the model of `run`, which is a run's folder or its model file.

    Args:
        trust_code: Import the classes of the user's own that the run names.
        quantiles: Levels, each of which adds a column with that quantile.
        above: Thresholds, each of which adds a column with the probability of a higher value.
        below: The same for a lower value.
        interval: The probability between y_low and y_high. The default is the run's.
        layer: Pairs or "A:B", each of which adds the expected part of the value that lies between A and B.
        since: For a run with `--horizon`: forecast from each label since this time, and not only from the last.
        horizon: For such a run: forecast only this many steps.
        picture: For such a run: the file in which to draw the forecast, or a function that returns it.
        combine: "sum", "max" or "min", to answer for all rows together in one line.
        by: With `combine`: one line for each value of these columns.
        monitor: Is told of each stage of the work.

    Returns:
        The table of answers, and notes for the user.
    """
    if by and combine is None:
        raise UserError("--by groups the rows of a total. Add --sum, --max or --min")
    questions = {"quantiles": quantiles, "above": above, "below": below, "layer": layer}
    monitor = monitor or Monitor()
    monitor.status("loading the model")
    loaded = load(run, trust_code, interval, also=None, joint=combine is not None, **questions)
    monitor.status(f"reading {source}")
    recipe = loaded.recipe
    answer = loaded.answering(combine, by, source)
    if "forecast_horizon" not in loaded.about:
        if since is not None:
            raise UserError(f"--since replays forecasts, and {run} was not fitted with --horizon. Leave it out")
        if horizon is not None:
            raise UserError(f"--horizon shortens a series' forecasts, and {run} was not fitted with it. Leave it out")
        rows, notes = recipe.read(source)
        monitor.status(f"{'combining' if combine else 'predicting'} {counted(len(rows), 'row')}")
        return answer(rows, notes)
    if callable(picture):
        picture = picture()
    history = recipe.read_history(source)
    monitor.status("forecasting")
    table, notes = loaded.forecast(history, since, horizon, combine, by)
    if picture is not None:
        from paris_lightning.runs.fan_picture import FanPicture

        fan = load(run, trust_code, interval, quantiles=fans.QUANTILES, above=above, below=below)
        drawing = FanPicture(recipe, lambda rows: fan.answer_each_row(rows, [])[0], fan.level)
        notes.append(drawing.write(picture, history, table))
    return table, notes


def _join_answers(answers: list[tuple["pd.DataFrame", list[str]]]) -> tuple["pd.DataFrame", list[str]]:
    """Join the answers for each block of a table, or each chunk of a series' forecasts."""
    import pandas as pd

    notes = list(dict.fromkeys(note for _, chunk_notes in answers for note in chunk_notes))
    tables = [table for table, _ in answers]
    widest = max(tables, key=lambda table: len(table.columns))  # a chunk with no label has no y_true
    return pd.concat(tables, ignore_index=True)[widest.columns], notes


def load(
    run: Path,
    trust_code: bool,
    interval: Any,
    also: dict[str, list] | None = None,
    joint: bool = False,
    **questions: Sequence,
) -> "LoadedRun":
    """Load a run, and check that its model can answer the questions.

    Args:
        also: More questions, which a run with no distribution may pass over.
        joint: Whether rows are to be combined.
        questions: The `quantiles`, `above`, `below` and `layer` of `predict`.
    """
    with machine.light_imports():
        from paris_lightning.contracts import AdaptsToPredictor
        from paris_lightning.runs.answers import Questions
        from paris_lightning.runs.folder import read_metrics
        from paris_lightning.runs.model_file import load_model
        from paris_lightning.runs.upgrades.intervals import Intervals

        metrics = {} if run.is_file() else read_metrics(run)  # refuses an unfinished run, and a newer format
        model, recipe, about = load_model(run, trust_code)
    about = about | metrics
    run_level = about.get("interval")
    also = also or {}
    lists = {name: [*values, *also.get(name, ())] for name, values in questions.items()}
    default_level = run_level or DEFAULT_INTERVAL
    asked: Any = Questions.of(default_level if interval is None else interval, **lists)
    level = run_level if interval is None else asked.interval
    if not model.has_distribution:
        if level != run_level or any(map(len, questions.values())):
            raise UserError(f"{run} is from an earlier release, and has no probabilities or quantiles. Fit it again")
        asked = Intervals(**about["intervals"]) if about.get("intervals") else None
    if joint and model.dependence is None:
        raise UserError(f"{run} is from an earlier release, and cannot combine rows. Fit it again")
    if isinstance(recipe, AdaptsToPredictor):
        recipe = recipe.serving(model.predictor)
    return LoadedRun(model, recipe, asked, level, about)


@dataclass(frozen=True)
class LoadedRun:
    """A run's model, and the questions that are put to it.

    `combine` and `answer_each_row` take rows and the notes on reading them, and return the answers and all the notes.
    """

    model: "Model"
    recipe: Any
    asked: Any
    """`Questions`; or for a model with no distribution, its `Intervals` or None."""
    level: float | None
    """The probability between y_low and y_high."""
    about: dict[str, Any]
    """What the run knew about its data, and its metrics."""

    def answering(self, combine: str | None, by: Sequence[str], source: Path | None) -> Callable:
        """The method that answers for rows: for each, or for their "sum", "max" or "min"."""
        if combine is None:
            return self.answer_each_row
        return partial(self.combine, how=choice("combine", combine, ("sum", "max", "min")), by=by, source=source)

    def forecast(
        self, history: "History", since: Any, horizon: int | None, combine: str | None, by: Sequence[str]
    ) -> tuple["pd.DataFrame", list[str]]:
        """The answers for a series' forecasts, and the notes. The arguments are those of `predict`."""
        answer = self.answering(combine, by, source=None)
        notes: list[str] = []
        chunks = self.recipe.new_chunks(history, since, notes, horizon, by=None if combine is None else by)
        table, answer_notes = _join_answers([answer(rows, []) for rows in chunks])
        return table, [*notes, *answer_notes]

    def combine(
        self, rows: "Rows", notes: list[str], how: str, by: Sequence[str], source: Path | None
    ) -> tuple["pd.DataFrame", list[str]]:
        """A line for the rows' "sum", "max" or "min", or one for each value of the columns `by` of the file."""
        from paris_lightning.runs import totals
        from paris_lightning.runs.answers import distribution_of

        keys = totals.keys_of(rows, self.recipe, source, list(by))
        labelled = rows if "forecast_horizon" in self.about else None
        table, more_notes = totals.totals(distribution_of(self.model, rows), keys, how, self.asked, labelled)
        reach = self.model.reach
        if reach:
            reach = reach.combined(how, len(rows) / len(table))
        return self._add_caveats(table, [*notes, *more_notes], rows, reach)

    def answer_each_row(self, rows: "Rows", notes: list[str]) -> tuple["pd.DataFrame", list[str]]:
        from paris_lightning.model.adjustments.drift import Drift
        from paris_lightning.model.adjustments.extrapolation import Extrapolation
        from paris_lightning.runs.answers import in_blocks
        from paris_lightning.tables.recipe import TableRecipe

        model = self.model
        blocks = in_blocks(rows) if isinstance(self.recipe, TableRecipe) else [rows]
        table, bound_notes = _join_answers([self._answer_block(block) for block in blocks])
        if "outside" in table:
            widened = model.find(Extrapolation) is not None
            notes = [*notes, *_outside_notes(int(table["outside"].sum()), widened)]
        notes = [*notes, *bound_notes]
        if drift := model.find(Drift):
            table["ahead"] = drift.origin.ahead(rows)
        if table["y_true"].isna().all():
            table = table.drop(columns="y_true")
        return self._add_caveats(table, notes, rows, model.reach)

    def _answer_block(self, rows: "Rows") -> tuple["pd.DataFrame", list[str]]:
        from paris_lightning.runs.answers import answer_rows

        table, distribution = answer_rows(self.model, rows, self.asked)
        if "outside" in table:
            table["outside"] = table.pop("outside") | self.model.unfamiliar(rows).astype(int)
        return table, [] if distribution is None else self.asked.bound_notes(distribution)

    def _add_caveats(
        self, table: "pd.DataFrame", notes: list[str], rows: "Rows", reach: "Reach | None"
    ) -> tuple["pd.DataFrame", list[str]]:
        """Say where the evidence is thin, and whether the data were simulated."""
        notes = [*notes, *self.model.warnings(rows)]
        if reach:
            notes += self.asked.reach_notes(reach)
        if self.about["simulated"]:
            table["simulated"] = True
            notes.append(Note("simulated", "The model was trained on SIMULATED data, and predicts nothing real."))
        return table, notes


def _outside_notes(count: int, widened: bool) -> list[str]:
    if not count or not widened:
        return []
    text = f"Unlike the training rows, and marked in `outside`: {counted(count, 'row')}. The intervals allow for that."
    return [Note("outside", text, rows=count)]
