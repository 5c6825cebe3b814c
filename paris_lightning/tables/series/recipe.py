"""How a table of series becomes rows to forecast: one for each series, origin and horizon."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes, Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError, whole
from paris_lightning.tables import frames, row_roles
from paris_lightning.tables.contents import read_like
from paris_lightning.tables.encoders import Date
from paris_lightning.tables.features import ColumnOptions, Encoder
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers
from paris_lightning.tables.series import absent, replay, typos
from paris_lightning.tables.series.baseline import Baseline, lag_column, private
from paris_lightning.tables.series.clock import Clock
from paris_lightning.tables.series.demand import Demand, Sales
from paris_lightning.tables.series.jumps import Jumps
from paris_lightning.tables.series.lags import Lags, covariate_lags, forward_fill, known_leads
from paris_lightning.tables.series.lift import Lift
from paris_lightning.tables.series.panel import Series, lay_out
from paris_lightning.tables.series.replay import UnknownInputs
from paris_lightning.tables.series.times import TimeColumns
from paris_lightning.tables.series.typos import Screen
from paris_lightning.tables.table import Roles, Table

Choice = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a series' first tick and its labels, to the origins (as places among those) and the horizons to forecast."""

MAX_HORIZON = 1000
RECENT_ORIGINS = 40
OUTPUT_COLUMNS = ("origin", "time", "horizon")
"""The columns of `Rows.info` that tell one series' forecasts apart."""


class History(NamedTuple):
    """A table as forecasts read it."""

    table: Table
    panel: list[Series]
    notes: list[str]


@storable
@dataclass(frozen=True)
class ForecastRecipe:
    """All that is needed to turn a history into forecasts' inputs. `refit` adds the `baseline` and the `encoder`."""

    target: str
    time: str
    series: Sequence[str]
    """The columns that tell the series apart."""
    covariates: Sequence[str]
    """The other columns. Those in `known` are also read at the forecast's time, and the rest only up to its origin."""
    known: Sequence[str]
    exposure: str | None
    horizon: int
    clock: Clock
    lags: Lags
    types: dict[str, Known]
    form: Format = field(default_factory=Format)
    holidays: str | None = None
    gap_markers: Sequence[float] = ()
    """The values that stand for a missing label."""
    mostly_blank: Sequence[str] = ()
    """The covariates, such as a holiday's name, in which an empty cell means "none", and not "missing"."""
    baseline: Baseline | None = None
    encoder: Encoder = field(default_factory=lambda: Encoder({}))
    recent_origins: int = RECENT_ORIGINS
    """The errors of so many earlier forecasts steer the width of each new one."""
    time_columns: TimeColumns | None = None
    """How the time is read. Without it, as the dates, quarters or numbers in the column `time`."""
    absent: str | None = None
    """With "zero", a time with no row has a label of 0."""
    screen: Screen | None = None
    """Without it, every label is believed."""
    censored: str | None = None
    demand: Demand | None = None
    """The model of censored labels, if training had any."""
    text: Sequence[str] = ()
    """The covariates that hold prose."""
    lift: Lift | None = None
    """If a bound of 0 was only guessed, how it yields to a history that passes it."""
    jumps: Jumps | None = None

    @property
    def timing(self) -> TimeColumns:
        return self.time_columns or TimeColumns(self.time, self.clock.is_date)

    @property
    def max_delay(self) -> int:
        """A series is late if its last label is at most so many steps before the others'. After that, it has ended."""
        return max(self.horizon, self.lags.short)

    def refit(self, train: Rows) -> tuple["ForecastRecipe", Rows]:
        """Fit the baseline and the encoder on these rows. Return the recipe with them, and the rows encoded."""
        assert train.raw is not None
        baseline = Baseline.fit(train.raw, train.y, self.lags, self.horizon)
        frame, scaling = baseline.inputs_and_scaling(train.raw)
        protected = [name for name in frame if frame[name].dtype.kind != "M"]
        encoder = Encoder.fit(frame, ColumnOptions(protected, holidays=self.holidays, text=self.text))
        encoder = Encoder({name: _without_trend(part) for name, part in encoder.parts.items()})
        labels = baseline.standardise(train.y, scaling)
        encoder, encoded = encoder.learn(replace(train, raw=frame, y=labels))
        return replace(self, baseline=baseline, encoder=encoder), replace(train, x=encoded.x, scaling=scaling)

    def encode(self, rows: Rows, notes: ColumnNotes | None = None) -> Rows:
        assert rows.raw is not None
        assert self.baseline is not None
        frame, scaling = self.baseline.inputs_and_scaling(rows.raw)
        x = self.encoder.encode(replace(rows, raw=frame), notes).x
        earlier = None if rows.earlier is None else self.encode(rows.earlier)
        return replace(rows, x=x, scaling=scaling, earlier=earlier)

    def read(self, path: Path, since: Any = None) -> tuple[Rows, list[str]]:
        """The forecasts from each series' last label, or from each of its labels `since` a time."""
        return self.new_rows(self.read_history(path), since)

    def origins(self, rows: Rows) -> pd.Series:
        return rows.info["origin"]

    def read_history(self, path: Path) -> History:
        form = replace(self.form, binding=False, settable=False)
        roles = Roles(self.target, series=self.series)
        return self.history(read_like(Path(path), form, self.types, roles, scored=False, needs_target=True))

    def read_frame(self, frame: pd.DataFrame) -> History:
        present = set(map(str, frame.columns))
        if lacking := [repr(name) for name in self.types if name not in present]:
            raise UserError(f"the model needs columns that this table lacks: {listed(lacking)}. Add them")
        notes = ColumnNotes()
        table = frames.table_like(frame, self.types, notes)
        labels = as_numbers(self.target, table.frame[self.target])
        columns = table.frame.drop(columns=self.target)
        return self.history(replace(table, frame=columns, y=labels, name="the table", notes=notes.lines()))

    def new_rows(self, history: History, since: Any = None, steps: int | None = None) -> tuple[Rows, list[str]]:
        """Like `read`, for a history that has already been read."""
        notes: list[str] = []
        (rows,) = self.new_chunks(history, since, notes, steps, by=self.series)
        return rows, notes

    def new_chunks(
        self, history: History, since: Any, notes: list[str], steps: int | None = None, by: Sequence[str] | None = None
    ) -> Iterator[Rows]:
        """The rows of `new_rows`, some at a time. The `notes` are added at the end.

        Args:
            steps: how far to forecast, if less far than the `horizon`.
            by: if the rows are to be combined, the columns that group them. They then come in one chunk. If a group may
                hold several series, all are forecast for the same times.
        """
        steps = self.horizon if steps is None else whole("--horizon", steps, 1, MAX_HORIZON)
        if steps > self.horizon:
            raise UserError(f"the model forecasts {counted(self.horizon, 'step')}. Fit again with --horizon {steps}")
        table, panel, history_notes = history
        origins = self._origins(table, panel, since)
        spans_series = by is not None and not set(self.series) <= set(by)
        if spans_series:
            origins, late_notes = replay.shared_origins(table, origins, since is not None, self.max_delay)
            history_notes = [*history_notes, *late_notes]
        replay.check_count(origins, steps, replay.MAX_FORECASTS if by is None else replay.MAX_JOINT_FORECASTS)
        unseen = ColumnNotes()
        unknown = UnknownInputs()
        for chunk in replay.in_chunks(origins, steps) if by is None else [origins]:
            rows = unknown.leave_out(self.forecasts_from(table, chunk, steps), self.known, self.exposure)
            if len(rows):
                rows = _with_written_labels(rows)
                yield self.encode(replay.at_shared_times(rows) if spans_series else rows, unseen)
        notes += [*table.notes, *history_notes]
        unlabelled = sum(np.isnan(series.values(table.y)).all() for series in panel)
        if unlabelled:
            text = f"Left out {unlabelled:,} series with no label."
            notes.append(Note("unlabelled_series", text, "warning", series=unlabelled))
        notes += unknown.notes(table.name, self.target)
        notes += [note for note in unseen.warnings() if re.search("not seen|No holidays", note)]

    def forecasts_from(self, table: Table, origins: replay.Origins, steps: int | None = None) -> Rows:
        """Like `forecasts`, for origins that are already chosen. That method asks for each series' origins in turn."""
        panel = [series for series, _ in origins]
        places_by_series = (places for _, places in origins)
        return self.forecasts(table, panel, lambda first_tick, y: next(places_by_series), steps)

    def _origins(self, table: Table, panel: list[Series], since: Any) -> replay.Origins:
        origins = replay.own_origins(table, panel, None if since is None else self.timing.parse_since(since))
        if not panel:
            raise self._no_history(table)
        if not any(len(places) for _, places in origins):
            when = "" if since is None else f" at or after {since}"
            mend = "Give its history, as numbers" if since is None else "Give an earlier --since, or a later history"
            raise UserError(f"{table.name} has no value of {self.target!r}{when} to forecast from. {mend}")
        return origins

    def _no_history(self, table: Table) -> UserError:
        return UserError(f"{table.name} has no row with a regular {self.time}. Give the series' history")

    def history(self, table: Table) -> History:
        """A table as its series, with what is not to be believed left out and what is censored completed."""
        table, panel, notes = self.arranged(table)
        if self.screen is not None:
            is_typo = [self.screen.typos(series.rates(table)) for series in panel]
            panel = [
                replace(each, typos=np.flatnonzero(mask).tolist()) for each, mask in zip(panel, is_typo, strict=True)
            ]
            believed = typos.masked(table, panel, is_typo)
            is_surprise = [self.screen.latest_surprise(series.rates(believed)) for series in panel]
            notes += typos.label_notes("typos", table, panel, is_typo, self.target)
            notes += typos.label_notes("latest_surprise", table, panel, is_surprise, self.target)
        return History(table, self.with_demand(table, panel), notes)

    def arranged(self, table: Table, weight: str | None = None) -> History:
        """The part of `history` that needs no fit: each row in its place, and no missing-value code as a label."""
        is_missing = np.isin(table.y, self.gap_markers) | np.isinf(table.y)
        table = replace(table, y=np.where(is_missing, np.nan, table.y), is_labelled=True)
        roles = Roles(self.target, exposure=self.exposure, censored=self.censored, weight=weight)
        table = row_roles.split_off(table, roles)
        if table.exposure is not None:  # that of a row with no label has not been checked
            table = replace(table, exposure=np.where(table.exposure >= 0, table.exposure, np.nan))
        panel, notes = lay_out(table, self.timing, self.series, self.clock)
        if self.screen is not None:
            is_code = [self.screen.codes(series.values(table.y)) for series in panel]
            notes += typos.label_notes("marker", table, panel, is_code, self.target)
            table = typos.masked(table, panel, is_code)
        if self.absent == "zero":
            table, panel, zero_notes = absent.fill_with_zeros(table, panel, self.mostly_blank)
            notes += zero_notes
        return History(row_roles.drop_unlearnable_labels(table, self.target)[0], panel, notes)

    def sales(self, table: Table, panel: list[Series], end: float = np.inf) -> list[Sales]:
        """Each series before the tick `end`, as `Demand` reads it."""
        known = [self._as_floats(name, table.frame[name]) for name in self.known if self.types[name].kind == "number"]
        return [Sales.of(table, series, known, end) for series in panel]

    def with_demand(self, table: Table, panel: list[Series]) -> list[Series]:
        """The series with a draw for each censored label."""
        if table.censoring is None:
            return panel
        demand = self.demand or Demand(self.lags.short, self.lags.is_positive)
        completed = []
        for series, sales in zip(panel, self.sales(table, panel), strict=True):
            labels = np.where(sales.signs != 0, demand.complete(sales, series.first_tick), series.values(table.y))
            completed.append(replace(series, completed=labels))
        return completed

    def forecasts(
        self,
        table: Table,
        panel: list[Series],
        origins_of: Callable[[int, np.ndarray], np.ndarray],
        steps: int | None = None,
    ) -> Rows:
        """Every horizon up to `steps` from some origins, with the `earlier` forecasts whose errors steer their width.

        `origins_of` is given each series' first tick and labels in turn, and returns places among those labels.
        """
        masks = [np.zeros(0, bool)]  # for each series, which of its forecasts are wanted and not merely earlier

        def wanted_and_earlier(first_tick: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chosen = origins_of(first_tick, y)
            labelled = np.flatnonzero(np.isfinite(y))
            if not len(chosen):
                return chosen, chosen
            wanted_origins, wanted_horizons = every_pair(chosen, np.arange(1, (steps or self.horizon) + 1))
            earlier_origins, earlier_horizons = every_pair(labelled, np.unique([1, self.horizon]))
            times = earlier_origins + earlier_horizons
            is_recent = (times > chosen[0] - self.recent_origins) & (times <= chosen[-1])
            is_used = is_recent & np.isfinite(y[times])
            origins = np.concatenate([wanted_origins, earlier_origins[is_used]])
            horizons = np.concatenate([wanted_horizons, earlier_horizons[is_used]])
            masks.append(np.arange(len(origins)) < len(wanted_origins))
            return origins, horizons

        rows = self.rows(table, panel, wanted_and_earlier)
        is_wanted = np.concatenate(masks)
        earlier = rows[np.flatnonzero(~is_wanted)]
        assert earlier.raw is not None
        earlier = replace(earlier, y=earlier.y + earlier.raw[private("lift")].to_numpy())  # as the model sees them
        return replace(rows[np.flatnonzero(is_wanted)], earlier=earlier)

    def rows(self, table: Table, panel: list[Series], choose: Choice) -> Rows:
        """The chosen forecasts, with their inputs in `raw`."""
        numbers = {name: self._as_floats(name, table.frame[name]) for name in self.covariates}
        beyond = self.horizon + self.max_delay
        parts: list[dict[str, np.ndarray]] = []
        for number, series in enumerate(panel):
            y = series.rates(table, beyond)
            origins, horizons = choose(series.first_tick, _without(y, series.typos))
            # If no forecast is chosen at all, the last series still gives the names of the columns.
            must_name_columns = not parts and number == len(panel) - 1
            if not len(origins) and not must_name_columns:
                continue
            columns = self._past_columns(series, y, origins, horizons)
            columns |= self._covariate_columns(series, origins, horizons, numbers, beyond)
            columns |= self._row_columns(table, series, origins, horizons, beyond)
            columns[private("exposure")] *= columns.pop(private("scale"))
            columns[private("series")] = np.full(len(origins), number)
            parts.append(columns)
        if not parts:
            raise self._no_history(table)
        all_series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return self._as_rows(all_series, table, panel)

    def _past_columns(
        self, series: Series, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray
    ) -> dict[str, np.ndarray]:
        """One series' `_lag_columns`, with the scale and the lift under which the model sees each forecast's past.

        A typo is left out of that past, except while it is the latest label.
        """
        latest = np.maximum.accumulate(np.where(np.isfinite(y), np.arange(len(y)), 0))[origins]
        steps = horizons + origins - latest  # a late series is forecast further ahead
        followed = np.where(np.isin(latest, series.typos), latest, -1)
        parts = []
        positions = []
        for typo in np.unique(followed).tolist() or [-1]:
            believed = _without(y, [place for place in series.typos if place != typo])
            scales, jump_lifts = self.jumps.undo(believed) if self.jumps else (np.ones(len(y)), np.zeros(len(y)))
            seen = believed / scales + jump_lifts
            lifts = self.lift.at(seen, latest) if self.lift else np.zeros(len(latest))
            for lift in np.unique(lifts[followed == typo]).tolist() or [0.0]:
                chosen = np.flatnonzero((followed == typo) & (lifts == lift))
                own = latest[chosen]
                view = {private("scale"): scales[own], private("lift"): jump_lifts[own] + lift}
                lifted = self.lift.applied(seen, lift, own) if self.lift and lift else seen
                parts.append(self._lag_columns(lifted, own, steps[chosen]) | view)
                positions.append(chosen)
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(positions))
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def _lag_columns(self, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> dict[str, np.ndarray]:
        """The raw columns that one series' labels give. Past its `horizon`, the model goes by that of its last step."""
        past = self.lags.past(y, origins, horizons)
        columns = {
            private("knee"): past.knee,
            private("level"): past.level,
            private("spread"): past.spread,
            private("record"): past.record,
            private("count"): past.count,
            private("had_zero"): past.had_zero,
            private("last"): past.last,
            private("seasonal"): past.seasonal,
            private("horizon"): np.minimum(horizons, self.horizon),
        }
        if past.counts:
            columns |= {private(name): values for name, values in past.counts._asdict().items()}
        columns |= {lag_column(name): values for name, values in past.lags.items()}
        columns |= {f"{self.target}, {name}": values for name, values in past.others.items()}
        return columns

    def _covariate_columns(
        self, series: Series, origins: np.ndarray, horizons: np.ndarray, numbers: dict[str, np.ndarray], beyond: int
    ) -> dict[str, np.ndarray]:
        """One series' raw columns of the covariates. `numbers` holds each of those for all of the table's rows."""
        short = self.lags.short
        columns = {}
        for name, column in numbers.items():
            values = series.values(column, beyond)
            is_known = name in self.known
            if is_known:
                columns[private(f"lacks {name}")] = np.isnan(values[origins + horizons])
            if self.types[name].kind == "number":
                columns |= covariate_lags(name, values, origins, short)
                changes = self.lags.column_changes(name, values, origins, horizons if is_known else None)
                columns |= {lag_column(change): sizes for change, sizes in changes.items()}
                if is_known:
                    columns |= known_leads(name, values, origins, horizons, short)
            elif is_known:
                columns[name] = values[origins + horizons]
            else:
                columns[name] = forward_fill(values)[origins]
        return columns

    def _row_columns(
        self, table: Table, series: Series, origins: np.ndarray, horizons: np.ndarray, beyond: int
    ) -> dict[str, np.ndarray]:
        """What one series' forecasts are of: their times, and the label and its roles in each one's row."""
        places = origins + horizons
        times = series.times(beyond)
        columns = {
            "origin": series.first_tick + origins,
            "steps": horizons,
            "origin time": times[origins],
            "time": times[places],
            "regular time": series.regular_times(beyond)[places],
            "closed": series.clock.closed_places(series.rows >= 0, len(times))[places],
            "label": series.labels(table, beyond)[places],
            "exposure": np.ones(len(places)),
            "row": np.full(len(places), series.rows[0]),
        }
        written = None if table.censoring is None else table.y
        by_row = {"exposure": table.exposure, "weight": table.weights, "censored": table.censoring, "written": written}
        columns |= {
            name: series.values(values, beyond)[places] for name, values in by_row.items() if values is not None
        }
        return {private(name): values for name, values in columns.items()}

    def _as_floats(self, name: str, column: pd.Series) -> np.ndarray:
        """Numbers as they are, and labels as their codes. A missing value is NaN."""
        blank = 0 if name in self.mostly_blank else np.nan
        if self.types[name].kind == "number":
            numbers = as_numbers(name, column)
            return np.where(np.isfinite(numbers), numbers, blank)
        codes = as_labels(column)[0]
        return np.where(codes > 0, codes, blank)

    def _as_rows(self, columns: dict[str, Any], table: Table, panel: list[Series]) -> Rows:
        """Turn all series' raw columns into `Rows`, with each code a label again and each time as it is shown."""

        def take(name: str) -> Any:
            return columns.pop(private(name), None)

        for name in self.covariates:
            if self.types[name].kind != "number":
                categories = as_labels(table.frame[name])[1]
                codes = np.nan_to_num(columns[name]).astype(int)
                columns[name] = pd.Categorical(categories[codes])
        first_rows = take("row")
        info = {}
        for place, name in enumerate(self.series):
            codes, labels = as_labels(table.frame[name])
            columns[name] = pd.Categorical(labels[codes[first_rows]])
            info[name] = np.array([series.name[place] for series in panel], object)[columns[private("series")]]
        shown = self.clock.shown
        info |= {"origin": shown(take("origin time")), "time": shown(take("time")), "horizon": take("steps")}
        regular_times = take("regular time")
        if self.clock.is_date:
            columns[self.time] = shown(regular_times)
        labels = take("label")
        weights = take("weight")
        ticks = columns[private("origin")] + info["horizon"]
        no_inputs = np.zeros((len(labels), 0), np.float32)
        raw = pd.DataFrame(columns, copy=False)
        return Rows(no_inputs, labels, pd.DataFrame(info), raw=raw, times=ticks, weights=weights)


def _without(y: np.ndarray, places: Sequence[int]) -> np.ndarray:
    return np.where(np.isin(np.arange(len(y)), places), np.nan, y) if places else y


def _with_written_labels(rows: Rows) -> Rows:
    """The user is shown a censored label as it was written, and marked as such, and not the draw that stood for it."""
    assert rows.raw is not None
    if private("censored") not in rows.raw or rows.raw[private("written")].isna().all():
        return rows
    signs = rows.raw[private("censored")].fillna(0).astype(int)
    return replace(rows, y=rows.raw[private("written")].to_numpy(), info=rows.info.assign(censored=signs))


def every_pair(origins: np.ndarray, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each origin with each horizon, as two arrays of one length."""
    return origins.repeat(len(horizons)), np.tile(horizons, len(origins))


def _without_trend(part: Any) -> Any:
    """The lags tell the level, so a date gives only its calendar."""
    return replace(part, scale=replace(part.scale, deviation=0.0)) if isinstance(part, Date) else part
