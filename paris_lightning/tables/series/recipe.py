"""How a table of series becomes rows to forecast: one for each series, origin and horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes, Note
from paris_lightning.basics.phrases import counted, listed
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
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.tables.series.clock import Clock
from paris_lightning.tables.series.lags import Lags, carried_forward, covariate_lags, known_leads
from paris_lightning.tables.series.panel import Series, laid_out
from paris_lightning.tables.table import Roles, Table

Choice = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a series' first tick and its labels, to the origins (as places among those) and the horizons to forecast."""

RECENT_ORIGINS = 40
OUTPUT_COLUMNS = ("origin", "time", "horizon")


@storable
@dataclass(frozen=True)
class ForecastRecipe:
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
    baseline: Baseline | None = None
    encoder: Encoder = field(default_factory=lambda: Encoder({}))
    recent_origins: int = RECENT_ORIGINS
    """The errors of so many earlier forecasts steer the width of each new one."""

    def refit(self, train: Rows) -> tuple["ForecastRecipe", Rows]:
        assert train.raw is not None
        baseline = Baseline.fit(train.raw, train.y, self.lags, self.horizon)
        frame, scaling = baseline.inputs_and_scaling(train.raw)
        protected = [name for name in frame if frame[name].dtype.kind != "M"]
        encoder = Encoder.fit(frame, ColumnOptions(protected, holidays=self.holidays))
        encoder = Encoder({name: _without_trend(part) for name, part in encoder.parts.items()})
        encoder, encoded = encoder.learn(replace(train, raw=frame, y=baseline.standardised(train.y, scaling)))
        return replace(self, baseline=baseline, encoder=encoder), replace(train, x=encoded.x, scaling=scaling)

    def encode(self, rows: Rows, notes: ColumnNotes | None = None) -> Rows:
        assert rows.raw is not None and self.baseline is not None
        frame, scaling = self.baseline.inputs_and_scaling(rows.raw)
        x = self.encoder.encode(replace(rows, raw=frame), notes).x
        earlier = None if rows.earlier is None else self.encode(rows.earlier)
        return replace(rows, x=x, scaling=scaling, earlier=earlier)

    def read(self, path: Path, since: Any = None) -> tuple[Rows, list[str]]:
        """The forecasts from each series' last label, or from each of its labels `since` a time."""
        return self.new_rows(self.read_table(path), since)

    def read_table(self, path: Path) -> Table:
        form = replace(self.form, binding=False, settable=False)
        return read_like(Path(path), form, self.types, Roles(self.target), self.encoder.categories, scored=False)

    def read_frame(self, frame: pd.DataFrame) -> Table:
        if absent := [repr(name) for name in self.types if name not in map(str, frame.columns)]:
            raise UserError(f"the model needs columns that this table lacks: {listed(absent)}. Add them")
        table = frames.table_like(frame, self.types, notes := ColumnNotes())
        labels = as_numbers(self.target, table.frame[self.target])
        return replace(table, frame=table.frame.drop(columns=self.target), y=labels, notes=notes.lines())

    def new_rows(self, table: Table, since: Any = None) -> tuple[Rows, list[str]]:
        table = self.checked(table)
        panel, notes = laid_out(table, self.time, self.series, self.clock)
        start = None if since is None else self._moment(since)

        def origins_of(first_tick: int, y: np.ndarray) -> np.ndarray:
            labelled = np.flatnonzero(np.isfinite(y))
            return labelled[-1:] if start is None else labelled[self.clock.times(first_tick + labelled) >= start]

        rows = self.forecasts(table, panel, origins_of)
        if not len(rows):
            when = "" if since is None else f" at or after {since}"
            raise UserError(f"{table.name} has no value of {self.target!r}{when} to forecast from. Give its history")
        rows, known_notes = self._with_known(rows, table.name)
        rows = self.encode(rows, unseen := ColumnNotes())
        unseen_notes = [note for note in unseen.warnings() if "not seen" in Note.of(note).values["treatment"]]
        silent = sum(np.isnan(series.values(table.y)).all() for series in panel)
        if silent:
            notes.append(
                Note("unlabelled_series", f"Left out {silent:,} series with no label.", "warning", series=silent)
            )
        return rows, [*table.notes, *notes, *known_notes, *unseen_notes]

    def checked(self, table: Table) -> Table:
        """The table with its exposure split off, and with no label where that is 0 or the label marks a gap."""
        if table.censoring is not None:
            raise UserError(f"{table.name} has labels such as <0.5, which cannot be lags. Write a number for each")
        table = replace(table, y=np.where(np.isin(table.y, self.gap_markers), np.nan, table.y), is_labelled=True)
        return row_roles.learnable(row_roles.split_off(table, Roles(self.target, exposure=self.exposure)), self.target)[
            0
        ]

    def forecasts(self, table: Table, panel: list[Series], origins_of: Callable[[int, np.ndarray], np.ndarray]) -> Rows:
        """Every horizon from those origins, with the `earlier` forecasts whose errors steer their width."""

        def wanted(first_tick: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return every_pair(origins_of(first_tick, y), np.arange(1, self.horizon + 1))

        def earlier(first_tick: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chosen, labelled = origins_of(first_tick, y), np.flatnonzero(np.isfinite(y))
            if not len(chosen):
                return chosen, chosen
            origins = labelled[labelled >= chosen[0] - self.recent_origins - self.horizon]
            origins, horizons = every_pair(origins, np.unique([1, self.horizon]))
            is_scored = (origins + horizons <= chosen[-1]) & np.isfinite(y[origins + horizons])
            return origins[is_scored], horizons[is_scored]

        return replace(self.rows(table, panel, wanted), earlier=self.rows(table, panel, earlier))

    def rows(self, table: Table, panel: list[Series], choose: Choice) -> Rows:
        """The chosen forecasts, with their inputs in `raw`."""
        numbers = {name: _as_floats(name, table.frame[name], self.types[name]) for name in self.covariates}
        exposure = np.ones(len(table.y)) if table.exposure is None else table.exposure
        rates = table.y / np.where(exposure > 0, exposure, np.nan)
        parts: list[dict[str, np.ndarray]] = []
        for number, series in enumerate(panel):
            y = series.values(rates, self.horizon)
            origins, horizons = choose(series.first_tick, y)
            if len(origins) or (not parts and number == len(panel) - 1):
                columns = self._columns(series, y, origins, horizons, numbers)
                units = np.ones(len(y)) if table.exposure is None else series.values(exposure, self.horizon)
                columns |= {
                    private("exposure"): units[origins + horizons],
                    private("series"): np.full(len(origins), number),
                }
                columns[private("label")] = series.values(table.y, self.horizon)[origins + horizons]
                columns[private("row")] = np.full(len(origins), series.rows[0])
                parts.append(columns)
        if not parts:
            raise UserError(f"{table.name} has no row with a regular {self.time}. Give the series' history")
        return self._as_rows({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, table)

    def _columns(
        self, series: Series, y: np.ndarray, origins: np.ndarray, horizons: np.ndarray, numbers: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        past, short = self.lags.past(y, origins, horizons), self.lags.short
        columns = {
            private(name): getattr(past, name)
            for name in ("knee", "level", "spread", "record", "count", "last", "seasonal")
        }
        columns |= {private("origin"): series.first_tick + origins, private("horizon"): horizons}
        columns |= {f"\1{name}": values for name, values in past.lags.items()}
        columns |= {f"{self.target}, {name}": values for name, values in past.others.items()}
        is_complete = np.ones(len(origins), bool)
        for name, column in numbers.items():
            values = series.values(column, self.horizon)
            if name in self.known:
                is_complete &= np.isfinite(values[origins + horizons])
            if self.types[name].kind != "number":
                columns[name] = values[origins + horizons] if name in self.known else carried_forward(values)[origins]
                continue
            columns |= covariate_lags(name, values, origins, short)
            columns |= known_leads(name, values, origins, horizons, short) if name in self.known else {}
        return columns | {private("complete"): is_complete}

    def _as_rows(self, columns: dict[str, Any], table: Table) -> Rows:
        origins, horizons, first_rows = (
            columns[private("origin")],
            columns[private("horizon")],
            columns.pop(private("row")),
        )
        info = {}
        for name in self.series:
            codes, labels = as_labels(table.frame[name])
            info[name] = labels[codes[first_rows]]
        for name in self.covariates:
            if self.types[name].kind != "number":
                columns[name] = pd.Categorical(
                    as_labels(table.frame[name])[1][np.nan_to_num(columns[name]).astype(int)]
                )
        columns |= {name: pd.Categorical(labels) for name, labels in info.items()}
        info |= dict(
            zip(
                OUTPUT_COLUMNS, (self.clock.shown(origins), self.clock.shown(origins + horizons), horizons), strict=True
            )
        )
        if self.clock.is_date:
            columns[self.time] = info["time"]
        labels, no_inputs = columns.pop(private("label")), np.zeros((len(origins), 0), np.float32)
        return Rows(
            no_inputs, labels, pd.DataFrame(info), raw=pd.DataFrame(columns, copy=False), times=origins + horizons
        )

    def _with_known(self, rows: Rows, name: str) -> tuple[Rows, list[str]]:
        """Without the forecasts for whose time a column that must be known in advance has no value."""
        assert rows.raw is not None
        lacking = ~rows.raw[private("complete")].to_numpy() | rows.raw[private("exposure")].isna().to_numpy()
        if not lacking.any():
            return rows, []
        times = [
            str(time).removesuffix(" 00:00:00") for time in rows.info["time"][lacking].drop_duplicates().sort_values()
        ]
        cause = f"{name} lacks {' or '.join([*self.known, *filter(None, [self.exposure])])} for {listed(times, 6)}"
        mend = f"Add a row for each such time, with {self.target} empty"
        if lacking.all():
            raise UserError(f"{cause}, so nothing can be forecast. {mend}")
        text = f"Left out {counted(int(lacking.sum()), 'forecast')}: {cause}. {mend}."
        return rows[np.flatnonzero(~lacking)], [Note("missing_known", text, "warning", times=times)]

    def _moment(self, since: Any) -> float:
        try:
            if self.clock.is_date:
                return float((pd.Timestamp(since).tz_localize(None) - pd.Timestamp(0)).total_seconds())
            return float(since)
        except (TypeError, ValueError):
            wanted = "a date such as 2024-01-31, with or without a time" if self.clock.is_date else "a number"
            raise SettingError("--since", wanted, since) from None


def every_pair(origins: np.ndarray, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return origins.repeat(len(horizons)), np.tile(horizons, len(origins))


def _as_floats(name: str, column: pd.Series, known: Known) -> np.ndarray:
    """Numbers as they are, and labels as their codes. A gap is NaN."""
    if known.kind == "number":
        return as_numbers(name, column)
    codes = as_labels(column)[0]
    return np.where(codes > 0, codes, np.nan)


def _without_trend(part: Any) -> Any:
    """The lags tell the level, so a date gives only its calendar."""
    return replace(part, scale=replace(part.scale, deviation=0.0)) if isinstance(part, Date) else part
