"""The storm benchmark: the strongest storms of OMNI or of the simulator, split for training, validation and test."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset, Monitor, Rows, fold_number
from paris_lightning.errors import UserError, flag, number, share, whole
from paris_lightning.spaceweather import storms
from paris_lightning.spaceweather.domain import StormDomain
from paris_lightning.spaceweather.files.download import download
from paris_lightning.spaceweather.files.loading import find_files, read_series
from paris_lightning.spaceweather.gaps import GapModel
from paris_lightning.spaceweather.inputs import Inputs, StormRecipe, complete_series
from paris_lightning.spaceweather.lead_in import LeadIn
from paris_lightning.spaceweather.rows import StormRows
from paris_lightning.spaceweather.series import DRIVERS, FIRST_YEAR, LAST_YEAR, lacks_wind, require_columns
from paris_lightning.spaceweather.simulator import simulate

MIN_STORMS = storms.STRONG_STORMS + 1


@dataclass(frozen=True)
class Targets:
    """Some hours whose Dst is to be forecast. Each field has an entry for each of them."""

    hours: np.ndarray
    """The positions in the series."""
    info: pd.DataFrame
    groups: np.ndarray
    """`info` and `groups` become those of `Rows`."""

    def __getitem__(self, entries: np.ndarray) -> "Targets":
        return Targets(self.hours[entries], self.info.iloc[entries].reset_index(drop=True), self.groups[entries])


class StormSource:
    """Cuts the hourly series that a subclass gives into storms, which are numbered from 1 by their strength.

    Args:
        storms: how many storms are used.
        inputs: what a row holds.
        val_to_train: the share of the validation storms that train instead.
        every_hour: whether the ordinary hours, outside the storms, train too.
    """

    name: str
    simulated = False

    def __init__(self, *, storms: int, inputs: Inputs, val_to_train: float, every_hour: bool = False) -> None:
        self.count = whole("storms", storms, MIN_STORMS)
        self.inputs = inputs
        self.val_to_train = share("val_to_train", val_to_train, zero=True)
        self.every_hour = flag("every_hour", every_hour)
        self.notes: list[str] = []

    def series(self, monitor: Monitor) -> pd.DataFrame:
        raise NotImplementedError

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        test_fold = fold_number(fold, storms.FOLDS)
        series = self.series(monitor)
        peaks = self._find_peaks(series)
        in_storms = self._storm_targets(series, peaks)
        train, val, test = self._split(in_storms, test_fold)
        ordinary = self._ordinary_hours(series, peaks, train)
        horizons = self.inputs.horizons

        gap_model = GapModel.fit(series, train.hours, ordinary) if self.inputs.estimate_gaps else None
        lead_in = _fit_lead_in(series, train.hours, ordinary)
        screened = gap_model.screen(series) if gap_model else series
        wind, lead_in_hours = complete_series(screened, gap_model, lead_in)
        train_table = self.inputs.table(wind, _last_inputs(train.hours, horizons[0]) + lead_in_hours)
        recipe = StormRecipe.fit(self.inputs, train_table, gap_model, lead_in)

        dst = series["dst"].to_numpy()
        is_estimated = lacks_wind(screened)
        is_test_hour = wind.index.isin(test.info["time"])
        without_test_dst = wind.assign(dst=wind["dst"].mask(is_test_hour))

        def build_rows(targets: Targets, ahead: tuple[int, ...], visible: pd.DataFrame) -> Rows:
            """A row for each target and each horizon in `ahead`. A method may read the series `visible`."""
            entries = np.arange(len(targets.hours))
            repeated = targets[entries.repeat(len(ahead))]
            horizon = np.tile(ahead, len(entries))
            last_input = _last_inputs(repeated.hours, horizon)
            info = repeated.info
            if len(horizons) > 1:
                info["horizon"] = horizon
            info["filled"] = is_estimated[last_input].astype(int)
            table = self.inputs.table(wind, last_input + lead_in_hours)
            return StormRows(
                x=recipe.standardise(table),
                y=dst[repeated.hours],
                info=info,
                raw=pd.DataFrame(table),
                groups=repeated.groups,
                series=visible,
                horizon=horizons[-1],
            )

        # With several horizons, the training row of the first stands for all that share its inputs.
        train_rows = build_rows(train, horizons[:1], without_test_dst)
        if len(ordinary):
            ordinary_targets = self._ordinary_targets(series, peaks, ordinary, lead_in_hours)
            train_rows = Rows.joined([train_rows, build_rows(ordinary_targets, horizons[:1], without_test_dst)])
        return Dataset(
            train=train_rows,
            val=build_rows(val, horizons, without_test_dst),
            test=build_rows(test, horizons, wind),
            recipe=recipe,
            name=self.name,
            target="Dst",
            unit="nT",
            side="low",
            folds=storms.FOLDS,
            fingerprint=fingerprint(series[[*DRIVERS, "dst"]].to_numpy()[in_storms.hours].round(3)),
            thresholds=(-100, -200),
            simulated=self.simulated,
            past_target=self.inputs.past_dst,
            domain=StormDomain(self.inputs.horizon),
            notes=self.notes + self._gap_notes(series, in_storms),
        )

    def _find_peaks(self, series: pd.DataFrame) -> np.ndarray:
        peaks = storms.find_peaks(series["dst"].to_numpy(), self.count)
        if len(peaks) < self.count:
            raise UserError(
                f"the data hold only {len(peaks)} storms, and data.storms asks for {self.count}. "
                f"Add years, or lower data.storms (to {MIN_STORMS} at the least)"
            )
        return peaks

    def _storm_targets(self, series: pd.DataFrame, peaks: np.ndarray) -> Targets:
        """Every hour of every storm. An hour's group is the rank of its storm."""
        phase = np.tile(np.arange(-storms.BEFORE, storms.AFTER + 1), self.count)
        hours = np.repeat(peaks, storms.LENGTH) + phase
        rank = np.repeat(np.arange(self.count) + 1, storms.LENGTH)
        info = pd.DataFrame({"row": np.arange(len(hours)), "time": series.index[hours], "storm": rank, "phase": phase})
        return Targets(hours, info, groups=rank)

    def _split(self, targets: Targets, fold: int | None) -> tuple[Targets, Targets, Targets]:
        """Divide the storms' hours into those for training, for validation and for the test."""
        train_ranks, val_ranks, test_ranks = storms.fold_storms(fold, self.count, self.val_to_train)
        test = targets[np.isin(targets.groups, test_ranks)]
        if self.inputs.past_dst:  # a storm that starts just after the test storm must not read its Dst
            windows = [self.inputs.window(_last_inputs(targets.hours, ahead)) for ahead in self.inputs.horizons]
            reads_test = np.isin(np.hstack(windows), test.hours).sum(axis=1) > 0
            targets = targets[~reads_test]
        train = targets[np.isin(targets.groups, train_ranks)]
        val = targets[np.isin(targets.groups, val_ranks)]
        return train, val, test

    def _ordinary_hours(self, series: pd.DataFrame, peaks: np.ndarray, train: Targets) -> np.ndarray:
        """The positions of the hours outside the storms that train. Each is measured, as is its last input hour."""
        if not self.every_hour:
            return np.zeros(0, int)
        is_trained = np.isin(np.arange(self.count) + 1, train.groups)
        is_ordinary = storms.ordinary_hours(len(series), peaks[is_trained], peaks[~is_trained])
        has_dst = series["dst"].notna().to_numpy()
        has_wind = ~lacks_wind(series)
        has_last_input = np.roll(has_wind, self.inputs.horizons[0])
        return np.flatnonzero(is_ordinary & has_dst & has_wind & has_last_input)

    def _ordinary_targets(
        self, series: pd.DataFrame, peaks: np.ndarray, hours: np.ndarray, lead_in_hours: int
    ) -> Targets:
        """The `hours` outside the storms. Their storm is 0, and their phase counts from the nearest peak.

        Their groups are stretches as long as a storm, which are numbered after the storms.
        """
        ordered = np.sort(peaks)
        midpoints = (ordered[1:] + ordered[:-1]) / 2
        nearest_peak = ordered[np.searchsorted(midpoints, hours)]
        numbers = self.count * storms.LENGTH + np.arange(len(hours))
        info = pd.DataFrame({"row": numbers, "time": series.index[hours], "storm": 0, "phase": hours - nearest_peak})
        stretch = (hours + lead_in_hours) // storms.LENGTH
        return Targets(hours, info, groups=self.count + 1 + stretch)

    def _gap_notes(self, series: pd.DataFrame, targets: Targets) -> list[str]:
        """A note on how many of the targets' input hours have a missing value, if any has."""
        issued = _last_inputs(targets.hours, self.inputs.horizons[0])
        input_hours = np.unique(self.inputs.window(issued))
        filled = int(lacks_wind(series)[input_hours].sum())
        if not filled:
            return []
        text = f"{filled:,} of {len(input_hours):,} input hours had a gap, filled from earlier hours."
        return [Note("filled_hours", text, filled=filled, hours=len(input_hours))]


def _last_inputs(target_hours: np.ndarray, horizon: int | np.ndarray) -> np.ndarray:
    """The position of each target's last input hour. Hour 0 stands for any before it."""
    return (target_hours - horizon).clip(0)


def _fit_lead_in(series: pd.DataFrame, storm_hours: np.ndarray, ordinary: np.ndarray) -> LeadIn | None:
    """Fit on the training hours whose wind was measured. Storms alone are not typical, so they give no lead-in."""
    if not len(ordinary):
        return None
    is_measured = ~lacks_wind(series)[storm_hours]
    hours = np.concatenate([ordinary, storm_hours[is_measured]])
    return LeadIn.fit(series.iloc[hours])


class Synthetic(StormSource):
    """Storms from `simulator.py`."""

    name = "synthetic"
    simulated = True

    def __init__(self, *, years: int, seed: int, simulator: int = 1, **benchmark: Any) -> None:
        super().__init__(**benchmark)
        self.years = whole("years", years, 1, 200)
        self.seed = whole("seed", seed, 0)
        self.version = whole("simulator", simulator, 1, 2)

    def series(self, monitor: Monitor) -> pd.DataFrame:
        return simulate(self.years, self.seed, self.version)


class Omni(StormSource):
    """Storms from NASA's hourly OMNI data, which are read from `path` or else downloaded from `url`."""

    name = "omni"

    def __init__(
        self,
        *,
        path: str | None,
        first_year: int,
        last_year: int,
        url: str,
        timeout: float,
        retries: int,
        **benchmark: Any,
    ) -> None:
        super().__init__(**benchmark)
        self.path = None if path is None else Path(str(path)).expanduser()
        self.url = str(url)
        start = whole("first_year", first_year, FIRST_YEAR)
        end = whole("last_year", last_year, first_year, LAST_YEAR)
        self.years = range(start, end + 1)
        self.timeout = number("timeout", timeout)
        self.retries = whole("retries", retries, 0)

    def series(self, monitor: Monitor) -> pd.DataFrame:
        if self.path is None:
            files = download(self.url, self.years, self.timeout, self.retries, monitor.waiting, self.notes)
        else:
            files = find_files(self.path, self.years)
        series = read_series(files)
        origin = str(self.path or "the download")
        columns = [*DRIVERS, "dst"]
        require_columns(series, columns, origin)
        self._require_years(series, origin)
        return series.loc[series.index.year.isin(self.years), columns]

    def _require_years(self, series: pd.DataFrame, origin: str) -> None:
        present = set(series["dst"].dropna().index.year.unique())
        absent = [str(year) for year in self.years if year not in present]
        if len(absent) > 5:
            absent = [*absent[:3], f"and {len(absent) - 3} more years"]
        if absent:
            raise UserError(
                f"{origin} has no data for {', '.join(absent)}. Add the files omni2_YYYY.dat, "
                "or set data.first_year and data.last_year to years that it has"
            )
