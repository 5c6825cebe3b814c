"""How a table of series becomes rows to forecast: one for each series, origin and horizon."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes, Note
from paris_lightning.basics.phrases import listed
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.errors import SettingError, UserError
from paris_lightning.tables import frames, row_roles
from paris_lightning.tables.contents import read_like
from paris_lightning.tables.encoders import Date
from paris_lightning.tables.features import ColumnOptions, Encoder
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers
from paris_lightning.tables.series import replay
from paris_lightning.tables.series.baseline import Baseline, lag_column, private
from paris_lightning.tables.series.clock import Clock
from paris_lightning.tables.series.lags import Lags, covariate_lags, forward_fill, known_leads
from paris_lightning.tables.series.panel import Series, lay_out
from paris_lightning.tables.series.replay import UnknownInputs
from paris_lightning.tables.table import Roles, Table

Choice = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a series' first tick and its labels, to the origins (as places among those) and the horizons to forecast."""

RECENT_ORIGINS = 40
OUTPUT_COLUMNS = ("origin", "time", "horizon")
"""The columns of `Rows.info` that tell one series' forecasts apart."""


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

    def refit(self, train: Rows) -> tuple["ForecastRecipe", Rows]:
        """Fit the baseline and the encoder on these rows. Return the recipe with them, and the rows encoded."""
        assert train.raw is not None
        baseline = Baseline.fit(train.raw, train.y, self.lags, self.horizon)
        frame, scaling = baseline.inputs_and_scaling(train.raw)
        protected = [name for name in frame if frame[name].dtype.kind != "M"]
        encoder = Encoder.fit(frame, ColumnOptions(protected, holidays=self.holidays))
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
        return self.new_rows(self.read_table(path), since)

    def origins(self, rows: Rows) -> pd.Series:
        return rows.info["origin"]

    def read_table(self, path: Path) -> Table:
        form = replace(self.form, binding=False, settable=False)
        roles = Roles(self.target)
        return read_like(Path(path), form, self.types, roles, scored=False, needs_target=True)

    def read_frame(self, frame: pd.DataFrame) -> Table:
        present = set(map(str, frame.columns))
        if absent := [repr(name) for name in self.types if name not in present]:
            raise UserError(f"the model needs columns that this table lacks: {listed(absent)}. Add them")
        notes = ColumnNotes()
        table = frames.table_like(frame, self.types, notes)
        labels = as_numbers(self.target, table.frame[self.target])
        columns = table.frame.drop(columns=self.target)
        return replace(table, frame=columns, y=labels, name="the table", notes=notes.lines())

    def new_rows(self, table: Table, since: Any = None) -> tuple[Rows, list[str]]:
        """Like `read`, for a table that has already been parsed."""
        notes: list[str] = []
        (rows,) = self.new_chunks(table, since, notes, whole=True)
        return rows, notes

    def new_chunks(self, table: Table, since: Any, notes: list[str], whole: bool = False) -> Iterator[Rows]:
        """The rows of `new_rows`, some at a time unless they are wanted `whole`. The `notes` are added at the end."""
        table = self.checked(table)
        panel, panel_notes = lay_out(table, self.time, self.series, self.clock)
        origins = self._origins(table, panel, since)
        replay.check_count(origins, self.horizon, replay.MAX_JOINT_FORECASTS if whole else replay.MAX_FORECASTS)
        unseen = ColumnNotes()
        unknown = UnknownInputs()
        chunks = [origins] if whole else replay.in_chunks(origins, self.horizon)
        for chunk in chunks:
            rows = unknown.leave_out(self._forecasts_from(table, chunk), self.known, self.exposure)
            if len(rows):
                yield self.encode(rows, unseen)
        notes += [*table.notes, *panel_notes]
        unlabelled = sum(np.isnan(series.values(table.y)).all() for series in panel)
        if unlabelled:
            text = f"Left out {unlabelled:,} series with no label."
            notes.append(Note("unlabelled_series", text, "warning", series=unlabelled))
        notes += unknown.notes(table.name, self.target)
        notes += [note for note in unseen.warnings() if re.search("not seen|No holidays", note)]

    def _forecasts_from(self, table: Table, origins: replay.Origins) -> Rows:
        """Like `forecasts`, for origins that are already chosen. That method asks for each series' origins in turn."""
        panel = [series for series, _ in origins]
        places_by_series = (places for _, places in origins)
        return self.forecasts(table, panel, lambda first_tick, y: next(places_by_series))

    def _origins(self, table: Table, panel: list[Series], since: Any) -> replay.Origins:
        """Each series' last label, or all its labels `since` a time."""
        start = None if since is None else self._parse_since(since)
        origins = []
        rates = _rates(table)
        for series in panel:
            labelled = np.flatnonzero(np.isfinite(series.values(rates)))
            if start is None:
                origins.append((series, labelled[-1:]))
            else:
                times = self.clock.times(series.first_tick + labelled)
                origins.append((series, labelled[times >= start]))
        if not panel:
            raise self._no_history(table)
        if not any(len(places) for _, places in origins):
            when = "" if since is None else f" at or after {since}"
            mend = "Give its history, as numbers" if since is None else "Give an earlier --since, or a later history"
            raise UserError(f"{table.name} has no value of {self.target!r}{when} to forecast from. {mend}")
        return origins

    def _no_history(self, table: Table) -> UserError:
        return UserError(f"{table.name} has no row with a regular {self.time}. Give the series' history")

    def checked(self, table: Table) -> Table:
        """The table with its exposure split off, and with no label where that is 0 or the label is a sentinel value."""
        if table.censoring is not None:
            raise UserError(f"{table.name} has labels such as <0.5, which cannot be lags. Write a number for each")
        is_missing = np.isin(table.y, self.gap_markers) | np.isinf(table.y)
        table = replace(table, y=np.where(is_missing, np.nan, table.y), is_labelled=True)
        table = row_roles.split_off(table, Roles(self.target, exposure=self.exposure))
        if table.exposure is not None:  # that of a row with no label has not been checked
            table = replace(table, exposure=np.where(table.exposure >= 0, table.exposure, np.nan))
        return row_roles.drop_unlearnable_labels(table, self.target)[0]

    def forecasts(self, table: Table, panel: list[Series], origins_of: Callable[[int, np.ndarray], np.ndarray]) -> Rows:
        """Every horizon from some origins, with the `earlier` forecasts whose errors steer their width.

        `origins_of` is given each series' first tick and labels in turn, and returns places among those labels.
        """
        masks = [np.zeros(0, bool)]  # for each series, which of its forecasts are wanted and not merely earlier

        def wanted_and_earlier(first_tick: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chosen = origins_of(first_tick, y)
            labelled = np.flatnonzero(np.isfinite(y))
            if not len(chosen):
                return chosen, chosen
            wanted_origins, wanted_horizons = every_pair(chosen, np.arange(1, self.horizon + 1))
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
        return replace(rows[np.flatnonzero(is_wanted)], earlier=rows[np.flatnonzero(~is_wanted)])

    def rows(self, table: Table, panel: list[Series], choose: Choice) -> Rows:
        """The chosen forecasts, with their inputs in `raw`."""
        numbers = {name: self._as_floats(name, table.frame[name]) for name in self.covariates}
        rates = _rates(table)
        parts: list[dict[str, np.ndarray]] = []
        for number, series in enumerate(panel):
            y = series.values(rates, self.horizon)
            origins, horizons = choose(series.first_tick, y)
            # If no forecast is chosen at all, the last series still gives the names of the columns.
            must_name_columns = not parts and number == len(panel) - 1
            if not len(origins) and not must_name_columns:
                continue
            columns = self._columns(series, y, origins, horizons, numbers)
            units = np.ones(len(y)) if table.exposure is None else series.values(table.exposure, self.horizon)
            labels = series.values(table.y, self.horizon)
            columns[private("exposure")] = units[origins + horizons]
            columns[private("series")] = np.full(len(origins), number)
            columns[private("label")] = labels[origins + horizons]
            columns[private("row")] = np.full(len(origins), series.rows[0])
            parts.append(columns)
        if not parts:
            raise self._no_history(table)
        all_series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return self._as_rows(all_series, table)

    def _columns(
        self, series: Series, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray, numbers: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """One series' raw columns. `numbers` holds each covariate for all of the table's rows."""
        past = self.lags.past(y, origins, horizons)
        short = self.lags.short
        columns = {
            private("knee"): past.knee,
            private("level"): past.level,
            private("spread"): past.spread,
            private("record"): past.record,
            private("count"): past.count,
            private("last"): past.last,
            private("seasonal"): past.seasonal,
            private("origin"): series.first_tick + origins,
            private("horizon"): horizons,
        }
        columns |= {lag_column(name): values for name, values in past.lags.items()}
        columns |= {f"{self.target}, {name}": values for name, values in past.others.items()}
        for name, column in numbers.items():
            values = series.values(column, self.horizon)
            is_known = name in self.known
            if is_known:
                columns[private(f"lacks {name}")] = np.isnan(values[origins + horizons])
            if self.types[name].kind == "number":
                columns |= covariate_lags(name, values, origins, short)
                if is_known:
                    columns |= known_leads(name, values, origins, horizons, short)
            elif is_known:
                columns[name] = values[origins + horizons]
            else:
                columns[name] = forward_fill(values)[origins]
        return columns

    def _as_floats(self, name: str, column: pd.Series) -> np.ndarray:
        """Numbers as they are, and labels as their codes. A missing value is NaN."""
        blank = 0 if name in self.mostly_blank else np.nan
        if self.types[name].kind == "number":
            numbers = as_numbers(name, column)
            return np.where(np.isfinite(numbers), numbers, blank)
        codes = as_labels(column)[0]
        return np.where(codes > 0, codes, blank)

    def _as_rows(self, columns: dict[str, Any], table: Table) -> Rows:
        """Turn all series' raw columns into `Rows`, with each code a label again and each tick a time."""
        origins = columns[private("origin")]
        horizons = columns[private("horizon")]
        first_rows = columns.pop(private("row"))
        info = {}
        for name in self.series:
            codes, labels = as_labels(table.frame[name])
            info[name] = labels[codes[first_rows]]
        for name in self.covariates:
            if self.types[name].kind != "number":
                categories = as_labels(table.frame[name])[1]
                codes = np.nan_to_num(columns[name]).astype(int)
                columns[name] = pd.Categorical(categories[codes])
        columns |= {name: pd.Categorical(labels) for name, labels in info.items()}
        info |= {"origin": self.clock.shown(origins), "time": self.clock.shown(origins + horizons), "horizon": horizons}
        if self.clock.is_date:
            columns[self.time] = info["time"]
        labels = columns.pop(private("label"))
        no_inputs = np.zeros((len(origins), 0), np.float32)
        raw = pd.DataFrame(columns, copy=False)
        return Rows(no_inputs, labels, pd.DataFrame(info), raw=raw, times=origins + horizons)

    def _parse_since(self, since: Any) -> float:
        """The value of `--since` as one of the clock's times."""
        try:
            if self.clock.is_date:
                clock_time = pd.Timestamp(str(since)).tz_localize(None)
                return float((clock_time - pd.Timestamp(0)).total_seconds())
            return float(since)
        except (TypeError, ValueError):
            wanted = "a date such as 2024-01-31, with or without a time" if self.clock.is_date else "a number"
            raise SettingError("--since", wanted, since) from None


def _rates(table: Table) -> np.ndarray:
    """Each label per unit of exposure, or NaN where the exposure is 0."""
    if table.exposure is None:
        return table.y
    return table.y / np.where(table.exposure > 0, table.exposure, np.nan)


def every_pair(origins: np.ndarray, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each origin with each horizon, as two arrays of one length."""
    return origins.repeat(len(horizons)), np.tile(horizons, len(origins))


def _without_trend(part: Any) -> Any:
    """The lags tell the level, so a date gives only its calendar."""
    return replace(part, scale=replace(part.scale, deviation=0.0)) if isinstance(part, Date) else part
