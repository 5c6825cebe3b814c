"""`paris dashboard --project NAME` saves a W&B workspace that compares the runs of a sweep."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from paris_lightning.cli.failure import command, program
from paris_lightning.errors import UserError
from paris_lightning.report.comparison.subject import EXTRA_FIGURES, EXTRA_TABLES

GROUP_BY = ("data", "data_fingerprint", "variant")
"""Runs are averaged only if their configs agree in all of these keys."""
MAX_GROUPS = 50
"""A panel shows at most this many groups. W&B's default of 10 would hide some of a study's variants."""


@dataclass(frozen=True)
class Panel:
    """One panel of the dashboard, which shows what the runs logged under `key`."""

    kind: Literal["bars", "lines", "points", "images", "table"]
    title: str
    key: str
    x: str | None = None
    """The horizontal axis. Lines take a logged key. Points take a summary key, or `config.` and a config key."""


TABLES = {
    "comparison": "Error overall and in the tail",
    "comparison_paired": "Paired differences from the baseline",
    "further_scores": "Further scores",
    "folds": "Test RMSE of each fold",
    "settings": "How the variants differ",
    "alarms": "Hits and false alarms",
    "coverage": "The predicted distributions",
    **EXTRA_TABLES,
    "quarter": "What the rows that are left achieve",
    "quarter_paired": "The same, as paired differences",
    "pruning": "How much was pruned",
    "run_time": "Run time",
}
FIGURES = {
    "comparison": "Scores with their intervals",
    "comparison_paired": "Paired differences from the baseline",
    "keep": "Test error against the share of the rows kept",
    "distribution": "Distribution of the target",
    "crmse_threshold": "cRMSE against the threshold",
    **EXTRA_FIGURES,
    "strongest": "Error on the ten most extreme values",
    "reliability": "Predicted against observed probabilities",
    "examples": "A few rows' distributions",
    "backtests": "Backtests of a dated table",
    "forecasts": "Predictions against the truth",
    "validation": "Validation error against the share pruned",
    "pruned_rows": "Which rows were pruned",
}
SECTIONS = {
    "Test error: mean and range over folds and seeds": (
        Panel("bars", "RMSE", "test/rmse"),
        Panel("bars", "RMSE in each run's own 10% tail", "test/tail_rmse"),
        Panel("points", "Tail against overall error", "test/tail_rmse", "test/rmse"),
        Panel("points", "RMSE by fold", "test/rmse", "config.fold"),
        Panel("points", "Tail RMSE by fold", "test/tail_rmse", "config.fold"),
        Panel("points", "Tail RMSE after against before pruning", "test/tail_rmse", "unpruned/test_tail_rmse"),
    ),
    "Distributions: mean and range over folds and seeds": (
        Panel("bars", "CRPS", "test/crps"),
        Panel("bars", "Tail CRPS", "test/tail_crps"),
        Panel("bars", "Interval score", "test/interval_score"),
        Panel("bars", "Coverage of the interval", "test/coverage"),
    ),
    "Pooled over folds: logged by the report with --wandb": (
        *(Panel("table", title, f"tables/{name}") for name, title in TABLES.items()),
        *(Panel("images", title, f"figures/{name}") for name, title in FIGURES.items()),
    ),
    "Across data sets: logged by the report with --wandb": (
        Panel("table", "Ratios and mean ranks", "tables/main"),
        Panel("table", "The same for many-, medium- and few-shot rows", "tables/shots"),
        Panel("table", "Every rank and p-value", "tables/ranks"),
        Panel("table", "The RMSE on each data set", "tables/rmse_by_data_set"),
        Panel("table", "The tail RMSE on each data set", "tables/tail_rmse_by_data_set"),
        Panel("images", "Tail error against overall error", "figures/tradeoff"),
        Panel("images", "Critical differences in RMSE", "figures/ranks_rmse"),
        Panel("images", "Critical differences in tail RMSE", "figures/ranks_tail_rmse"),
        Panel("images", "Critical differences in SERA", "figures/ranks_sera"),
    ),
    "Audit": (
        Panel("table", "The labels likeliest to be wrong (with logger.rows=true)", "audit_table"),
        Panel("bars", "Rows set aside", "n_wrong"),
        Panel("bars", "Test RMSE without the wrong test rows", "test/rmse_without_wrong"),
    ),
    "Pruning": (
        Panel(
            "lines",
            "Validation RMSE against the share pruned, fine-tuned unless cycles.fresh",
            "cycles/val_rmse",
            "cycles/pruned_fraction",
        ),
        Panel("lines", "Validation tail against the share pruned", "cycles/val_tail_rmse", "cycles/pruned_fraction"),
        Panel("lines", "Validation RMSE by cycle", "cycles/val_rmse", "cycles/cycle"),
        Panel("lines", "Ridge strength", "cycles/lambda", "cycles/cycle"),
        Panel("lines", "Share of runs with the ridge strength at its floor", "cycles/lambda_floored", "cycles/cycle"),
        Panel("lines", "The tail's rows left", "cycles/tail_rows", "cycles/pruned_fraction"),
        Panel("bars", "Share pruned in the chosen cycle", "pruned_fraction"),
        Panel("bars", "The tail's rows left in the chosen cycle", "n_kept_tail_rows"),
    ),
    "Training": (
        Panel("lines", "Training loss", "train/loss", "step"),
        Panel("lines", "Validation loss", "val/loss", "step"),
        Panel("bars", "Seconds a run", "seconds"),
    ),
    "Forecasts": (Panel("images", "Test predictions", "forecast"),),
}


def build_workspace(*, entity: str, project: str, name: str, data: str | None = None) -> Any:
    """Build the workspace without saving it. This needs no account and no network."""
    import wandb_workspaces.workspaces as ws

    sections = [
        ws.Section(name=title, panels=[_wandb_panel(panel) for panel in panels], is_open=True)
        for title, panels in SECTIONS.items()
    ]
    filters = [] if data is None else [ws.Config("data") == data]
    runs = ws.RunsetSettings(groupby=[ws.Config(key) for key in GROUP_BY], filters=filters)
    settings = ws.WorkspaceSettings(x_axis="step", max_runs=MAX_GROUPS)
    return ws.Workspace(
        entity=entity, project=project, name=name, sections=sections, settings=settings, runset_settings=runs
    )


def _wandb_panel(panel: Panel) -> Any:
    """Translate a panel into W&B's class for it.

    No panel sets a grouping, because that would replace the workspace's and pool runs on different data.
    """
    import wandb_workspaces.reports.v2 as wr

    title = panel.title
    key = panel.key
    x = panel.x or ""
    averaged: dict[str, Any] = {
        "groupby_aggfunc": "mean",
        "groupby_rangefunc": "minmax",
        "max_runs_to_show": MAX_GROUPS,
    }
    match panel.kind:
        case "bars":
            return wr.BarPlot(title=title, metrics=[key], max_bars_to_show=MAX_GROUPS, **averaged)
        case "lines":
            return wr.LinePlot(title=title, x=x, y=[key], **averaged)
        case "points":
            across = wr.Config(x.removeprefix("config.")) if x.startswith("config.") else wr.SummaryMetric(x)
            return wr.ScatterPlot(title=title, x=across, y=wr.SummaryMetric(key))
        case "images":
            return wr.MediaBrowser(title=title, media_keys=[key])
    return wr.WeavePanelSummaryTable(table_name=key)


def outline(workspace: Any, data: str | None) -> str:
    """Describe the workspace and its panels as text, for --dry-run."""
    lines = [f"Workspace {workspace.name!r} for {workspace.entity}/{workspace.project}"]
    runs = "Runs" if data is None else f"Runs on {data}"
    lines.append(f"{runs}, grouped by {', '.join(GROUP_BY)}")
    for title, panels in SECTIONS.items():
        lines.append(f"\n{title}")
        for panel in panels:
            against = f" against {panel.x}" if panel.x else ""
            lines.append(f"  {panel.kind:<6}  {panel.title}: {panel.key}{against}")
    return "\n".join(lines)


def save_workspace(*, entity: str | None, project: str, name: str, data: str | None = None) -> str:
    """Save a new view, and return its address. The entity defaults to the account's own."""
    from paris_lightning.runs.tracking.wandb_tracker import mode_and_login

    mode, logged_in = mode_and_login()
    if mode != "online":
        raise UserError(
            f"W&B is {mode}, by WANDB_MODE or its settings. Unset that or run `wandb online`, or use --dry-run"
        )
    if not logged_in:
        raise UserError("W&B has no credentials. Run `wandb login`, or use --dry-run to see the dashboard")
    import wandb

    try:
        entity = entity or wandb.Api().default_entity
        if entity:
            return build_workspace(entity=entity, project=project, name=name, data=data).save().url
    except Exception as error:  # the client's errors have no common class
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise UserError(f"W&B did not save the workspace: {cause}. Check the login, --entity and --project") from None
    raise UserError("the W&B account has no default entity. Set --entity to a user or a team")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=program("dashboard"),
        description="Save a W&B workspace that compares the variants of a sweep. Each call adds one saved view.",
    )
    add = parser.add_argument
    add("--project", required=True, metavar="NAME", help="the project that the runs were logged to")
    add(
        "--entity",
        default=os.environ.get("WANDB_ENTITY"),
        metavar="NAME",
        help="its user or team (default: WANDB_ENTITY, or else the account's own)",
    )
    add("--name", default="PARIS", metavar="NAME", help="the name of the saved view (default: %(default)s)")
    add("--data", metavar="NAME", help="show only the runs on these data: omni, synthetic, or a table's file name")
    add("--dry-run", action="store_true", help="print the workspace and save nothing, which needs no account")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_args(arguments)
    with command():
        project = options.project
        name = options.name
        data = options.data
        if not re.fullmatch(r"[^/\\#?%:]{1,128}", project) or not project.strip():
            raise UserError(f"{project!r} is no W&B project name. Leave out / \\ # ? % : and give a team as --entity")
        if data is not None and re.search(r"""['"\\=<>]""", data):  # wandb-workspaces pastes it into an expression
            raise UserError("--data cannot hold quotes or any of \\ = < >. Leave it out, and filter the runs in W&B")
        if options.dry_run:
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        try:
            workspace = build_workspace(entity=options.entity or "YOUR-ENTITY", project=project, name=name, data=data)
        except ValueError:
            raise UserError(f"W&B does not take {name!r} as the name of a view. Leave out emoji") from None
        if options.dry_run:
            print(outline(workspace, data))
        else:
            print(f"Dashboard: {save_workspace(entity=options.entity, project=project, name=name, data=data)}")
