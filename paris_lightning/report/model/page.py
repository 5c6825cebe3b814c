"""The sections of the page that describes one fitted model. It embeds its figures, runs no script and loads nothing."""

from pathlib import Path

from paris_lightning.basics import pages
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Dataset, Fit
from paris_lightning.model import Model
from paris_lightning.report import backtest_figure, calibration_figures, run_files, style
from paris_lightning.report.model import captions, input_figures, mean_figures, tables
from paris_lightning.report.model.evidence import Evidence
from paris_lightning.report.model.evidence.comparison import Scores
from paris_lightning.report.model.evidence.effects import encoder_of
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.report.model.evidence.summary import disagreements
from paris_lightning.report.model.evidence.tested import Tested
from paris_lightning.report.model.tail_section import far_tail
from paris_lightning.tables.recipe import TableRecipe


def as_page(folder: Path, dataset: Dataset, fit: Fit, evidence: Evidence, lines: list[str], columns: list[str]) -> str:
    """Return the page of the model whose run is in `folder`.

    `lines` sum the model up, and `columns` say how the table was read.
    """
    title = f"Model of {dataset.target} in {dataset.name}"
    with style.styled():
        parts = [
            pages.heading(title, 1),
            pages.bullets(lines),
            *_test_rows(dataset, evidence.tested),
            *_scores(evidence),
            *_means(dataset, evidence.held_out),
            pages.heading("Calibration"),
            *_exceedances(dataset, evidence),
            *_calibration(folder, dataset, evidence.held_out),
            *far_tail(dataset, Model.of(fit.predictor), evidence.held_out),
            *_inputs(dataset, evidence),
            *_point_prediction(evidence, Model.of(fit.predictor)),
            *_backtests(folder, dataset.target),
            *_audit(fit),
            pages.heading("How the table was read"),
            pages.bullets(columns),
        ]
    return pages.document(title, parts)


def _test_rows(dataset: Dataset, tested: Tested | None) -> list[str]:
    if tested is None:
        return []
    return [
        pages.heading(f"The {counted(len(dataset.test), 'test row')}"),
        *_score_table(tested.held_out, tested.scores, captions.TESTED),
        pages.heading("Their total", 3),
        tables.total(tested.total, dataset.target),
        pages.caption(captions.TOTAL),
        pages.heading("Actual against expected in the test rows", 3),
        *_by_tenth(dataset, tested.held_out),
    ]


def _scores(evidence: Evidence) -> list[str]:
    held_out = evidence.held_out
    return [
        pages.heading("Scores" if evidence.tested is None else "The held-out training rows"),
        *_score_table(held_out, evidence.scores, captions.HELD_OUT.format(rows=len(held_out.rows))),
    ]


def _score_table(held_out: HeldOut, scores: Scores, about_rows: str) -> list[str]:
    rows = held_out.rows
    family = "Poisson" if held_out.power == 1 else f"Tweedie (power {held_out.power})"
    of_rate = "" if rows.exposure is None else " of the rate, weighted by the exposure"
    is_count = held_out.is_rate and held_out.power == 1
    errors = "a negative binomial distribution" if is_count else "the errors that it made on rows with a like mean"
    return [
        pages.caption(
            about_rows,
            captions.GLM if held_out.regression.name == "a GLM" else "",
            captions.WEIGHTS if rows.weights is not None else "",
            _censored(held_out),
        ),
        tables.scores(scores),
        pages.caption(
            captions.RMSE if held_out.power is None else captions.DEVIANCE.format(family=family, of_rate=of_rate),
            captions.CRPS.format(errors=errors),
        ),
    ]


def _by_tenth(dataset: Dataset, held_out: HeldOut) -> list[str]:
    what = "mean" if held_out.rows.exposure is None else "rate"
    figure = mean_figures.by_tenth(held_out, _quantity(dataset))
    return [
        pages.caption(captions.BY_TENTH.format(what=what, volume=_volume(held_out)), _censored(held_out)),
        style.image(figure, "Actual against expected, by tenth of the prediction"),
    ]


def _means(dataset: Dataset, held_out: HeldOut) -> list[str]:
    quantity = _quantity(dataset)
    return [
        pages.heading("Actual against expected"),
        *_by_tenth(dataset, held_out),
        pages.caption(captions.SCATTER, captions.SCATTER_CENSORED if held_out.censored_count else ""),
        style.image(mean_figures.scatter(held_out, dataset.target), "Labels against their means"),
        pages.heading("Lift"),
        pages.caption(
            captions.LORENZ if held_out.power is not None else "",
            captions.DOUBLE_LIFT.format(regression=held_out.regression.name),
        ),
        style.image(mean_figures.lift(held_out, quantity), "Lift"),
    ]


def _exceedances(dataset: Dataset, evidence: Evidence) -> list[str]:
    """The promised and the observed counts of labels beyond some thresholds."""
    if not evidence.exceedances:
        return []
    held_out = evidence.held_out
    is_censored = held_out.censored_count > 0
    count = len(held_out.sampled)
    is_sample = count < len(held_out.flat.means)
    rows = f"a sample of {count:,} held-out rows" if is_sample else "the held-out rows"
    return [
        pages.caption(captions.EXCEEDANCES.format(rows=rows), captions.EXCEEDANCES_CENSORED if is_censored else ""),
        tables.exceedances(evidence.exceedances, dataset.target, is_censored=is_censored),
        pages.notes(disagreements(evidence.exceedances)),
    ]


def _calibration(folder: Path, dataset: Dataset, held_out: HeldOut) -> list[str]:
    """The reliability diagram, and a few rows' distributions."""
    calibration = run_files.read_calibration(folder)
    assert calibration
    reliability, panels = style.panels(2, 2, 2.3, sharey=True)
    line_style = {"color": pages.BLUE, "marker": "o"}
    calibration_figures.draw_reliability(panels, {"model": ([calibration], line_style)})
    examples, panels = style.panels(4, 4, 1.6, sharey=True)
    calibration_figures.draw_examples(panels, calibration["examples"])
    examples.supxlabel(dataset.target)
    source = "These figures are of the test rows." if len(dataset.test) else captions.CALIBRATED_HERE
    return [
        pages.caption(calibration_figures.RELIABILITY_CAPTION, source),
        style.image(reliability, "Predicted against observed probabilities"),
        pages.caption(calibration_figures.EXAMPLES_CAPTION, "" if len(dataset.test) else _censored(held_out)),
        style.image(examples, "Four rows' distributions"),
    ]


def _inputs(dataset: Dataset, evidence: Evidence) -> list[str]:
    held_out = evidence.held_out
    quantity = _quantity(dataset)
    effects = evidence.effects
    if not evidence.importance.any():
        return [pages.heading("Which inputs matter"), pages.paragraph("No input changes the mean.")]
    bars = style.image(input_figures.importance_bars(evidence.importance, quantity), "Which inputs matter")
    importance = [pages.heading("Which inputs matter"), pages.caption(captions.IMPORTANCE), bars]
    if not effects:
        return importance
    names = [effect.name for effect in effects]
    balance = input_figures.balance_by_input(held_out, encoder_of(dataset), names, quantity)
    curves = input_figures.effect_curves(effects, quantity, as_relativities=held_out.is_rate)
    relativities = tables.relativities(effects) if held_out.is_rate else []
    return [
        *importance,
        pages.heading("Actual against expected, by input"),
        pages.caption(captions.BY_INPUT.format(volume=_volume(held_out)), _censored(held_out)),
        style.image(balance, "Actual against expected, by input"),
        pages.heading("Relativities" if held_out.is_rate else "The effect of each input"),
        pages.caption(captions.EFFECTS, captions.RELATIVITIES if held_out.is_rate else ""),
        style.image(curves, "The effect of each input"),
        *relativities,
    ]


def _point_prediction(evidence: Evidence, model: Model) -> list[str]:
    kind = captions.POINT_IS_MEAN if model.predicts_mean else captions.POINT_IS_NOT_MEAN
    if evidence.held_out.is_rate:
        kind = captions.POINT_IS_RATE
    return [
        pages.heading("The point prediction"),
        pages.caption(captions.POINT_ERRORS, kind, captions.AHEAD if "ahead" in evidence.point_errors else ""),
        tables.point_errors(evidence.point_errors),
    ]


def _backtests(folder: Path, target: str) -> list[str]:
    table = run_files.read_backtests(folder)
    if table is None:
        return []
    figure, (axes,) = style.panels(1, 1, 2.6)
    backtest_figure.draw_backtests(axes, table)
    axes.set_ylabel(target)
    return [
        pages.heading("The future"),
        pages.caption(backtest_figure.BACKTESTS_CAPTION),
        style.image(figure, "Backtests"),
    ]


def _audit(fit: Fit) -> list[str]:
    if fit.audit is None:
        return [pages.heading("The audit"), pages.paragraph("It was turned off, so every label was learned as it is.")]
    return [pages.heading("The audit"), pages.caption(captions.AUDIT), *tables.audit(fit.audit)]


def _quantity(dataset: Dataset) -> str:
    """What an axis of means shows: the target, or its rate."""
    assert isinstance(dataset.recipe, TableRecipe)
    exposure = dataset.recipe.exposure
    return dataset.target if exposure is None else f"{dataset.target} per unit of {exposure}"


def _volume(held_out: HeldOut) -> str:
    if held_out.rows.exposure is not None:
        return "exposure"
    return "rows" if held_out.rows.weights is None else "weight"


def _censored(held_out: HeldOut) -> str:
    """The caveat about censored labels, or nothing if there are none."""
    count = held_out.censored_count
    return captions.CENSORED.format(count=count) if count else ""
