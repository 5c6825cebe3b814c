"""The storm benchmark: the strongest storms of OMNI or of the simulator, split for training, validation and test."""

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
from paris_lightning.spaceweather.inputs import Inputs, StormRecipe, completed
from paris_lightning.spaceweather.lead_in import LeadIn
from paris_lightning.spaceweather.series import DRIVERS, require
from paris_lightning.spaceweather.simulator import simulate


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
        self.count = whole("storms", storms, 22)
        self.inputs = inputs
        self.val_to_train = share("val_to_train", val_to_train, zero=True)
        self.every_hour = flag("every_hour", every_hour)
        self.notes: list[str] = []

    def series(self, monitor: Monitor) -> pd.DataFrame:
        raise NotImplementedError

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        test_fold = fold_number(fold, storms.FOLDS)
        series = self.series(monitor)
        dst = series["dst"].to_numpy()
        peaks = storms.find_peaks(dst, self.count)
        if len(peaks) < self.count:
            raise UserError(
                f"the data hold only {len(peaks)} storms, and data.storms asks for {self.count}. "
                "Add years, or lower data.storms (to 22 at the least)"
            )
        horizons = self.inputs.horizons
        # `phase`, `hours`, `rank` and `info` have an entry for each hour of each storm.
        phase = np.tile(np.arange(-storms.BEFORE, storms.AFTER + 1), self.count)
        hours = np.repeat(peaks, storms.LENGTH) + phase
        rank = np.repeat(np.arange(self.count) + 1, storms.LENGTH)
        info = pd.DataFrame({"row": np.arange(len(hours)), "time": series.index[hours], "storm": rank, "phase": phase})
        train, val, test = self._split(test_fold, hours, rank)

        has_gap = series[DRIVERS].isna().any(axis=1).to_numpy()
        ordinary = np.zeros(0, int)
        if self.every_hour:
            trained = np.isin(np.arange(self.count) + 1, rank[train])
            usable = storms.ordinary_hours(len(dst), peaks[trained], peaks[~trained]) & ~np.isnan(dst)
            ordinary = np.flatnonzero(usable & ~has_gap & ~np.roll(has_gap, horizons[0]))
        gap_model = GapModel.fit(series, hours[train], ordinary) if self.inputs.estimate_gaps else None
        measured = np.r_[ordinary, hours[train][~has_gap[hours[train]]]]
        lead_in = LeadIn.fit(series.iloc[measured]) if len(ordinary) else None
        screened = gap_model.screened(series) if gap_model else series
        wind, lead_in_hours = completed(screened, gap_model, lead_in)
        estimated = screened[DRIVERS].isna().any(axis=1).to_numpy()
        issued = (hours - horizons[0]).clip(0)
        train_table = self.inputs.table(wind, issued[train] + lead_in_hours)
        recipe = StormRecipe.fit(self.inputs, train_table, gap_model, lead_in)
        without_test_dst = wind.assign(dst=wind["dst"].mask(wind.index.isin(info["time"][test])))

        def rows(
            names: pd.DataFrame, targets: np.ndarray, groups: np.ndarray, ahead: tuple[int, ...], visible: pd.DataFrame
        ) -> Rows:
            """A row for each of the hours `targets` and each horizon in `ahead`. A method may read `visible`."""
            target_of_row = np.arange(len(targets)).repeat(len(ahead))
            horizon = np.tile(ahead, len(targets))
            last_input = (targets[target_of_row] - horizon).clip(0)
            names = names.iloc[target_of_row].reset_index(drop=True)
            if len(horizons) > 1:
                names["horizon"] = horizon
            names["filled"] = estimated[last_input].astype(int)
            table = self.inputs.table(wind, last_input + lead_in_hours)
            y = dst[targets[target_of_row]]
            return Rows(
                recipe.scaled(table), y, names, visible, horizons[-1], pd.DataFrame(table), groups[target_of_row]
            )

        # With several horizons, the training row of the first stands for all that share its inputs.
        train_rows = rows(info.iloc[train], hours[train], rank[train], horizons[:1], without_test_dst)
        if len(ordinary):
            names = self._ordinary_info(ordinary, peaks, series)
            groups = self.count + 1 + (ordinary + lead_in_hours) // storms.LENGTH
            train_rows = Rows.joined([train_rows, rows(names, ordinary, groups, horizons[:1], without_test_dst)])
        return Dataset(
            train=train_rows,
            val=rows(info.iloc[val], hours[val], rank[val], horizons, without_test_dst),
            test=rows(info.iloc[test], hours[test], rank[test], horizons, wind),
            recipe=recipe,
            name=self.name,
            target="Dst",
            unit="nT",
            side="low",
            folds=storms.FOLDS,
            fingerprint=fingerprint(series[[*DRIVERS, "dst"]].to_numpy()[hours].round(3)),
            thresholds=(-100, -200),
            simulated=self.simulated,
            past_target=self.inputs.past_dst,
            domain=StormDomain(self.inputs.horizon),
            notes=self.notes + _gap_notes(has_gap[np.unique(self.inputs.window(issued))]),
        )

    def _split(
        self, fold: int | None, hours: np.ndarray, rank: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which entries of `hours` are for training, for validation and for the test."""
        ranks_by_split = storms.fold_storms(fold, self.count, self.val_to_train)
        train, val, test = (np.flatnonzero(np.isin(rank, ranks)) for ranks in ranks_by_split)
        if self.inputs.past_dst:  # a storm that starts just after the test storm must not read its Dst
            windows = np.hstack([self.inputs.window((hours - ahead).clip(0)) for ahead in self.inputs.horizons])
            reads_test = np.isin(windows, hours[test]).sum(axis=1) > 0
            train = train[~reads_test[train]]
            val = val[~reads_test[val]]
        return train, val, test

    def _ordinary_info(self, hours: np.ndarray, peaks: np.ndarray, series: pd.DataFrame) -> pd.DataFrame:
        """`Rows.info` for hours outside the storms. Their storm is 0, and their phase counts from the nearest peak."""
        ordered = np.sort(peaks)
        nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, hours)]
        numbers = self.count * storms.LENGTH + np.arange(len(hours))
        return pd.DataFrame({"row": numbers, "time": series.index[hours], "storm": 0, "phase": hours - nearest})


def _gap_notes(has_gap: np.ndarray) -> list[str]:
    """`has_gap` has a flag for each input hour of the storms."""
    if not (filled := int(has_gap.sum())):
        return []
    text = f"{filled:,} of {len(has_gap):,} input hours had a gap, filled from earlier hours."
    return [Note("filled_hours", text, filled=filled, hours=len(has_gap))]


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
        self.years = range(whole("first_year", first_year, 1963), whole("last_year", last_year, first_year, 2199) + 1)
        self.timeout = number("timeout", timeout)
        self.retries = whole("retries", retries, 0)

    def series(self, monitor: Monitor) -> pd.DataFrame:
        if self.path is None:
            files = download(self.url, self.years, self.timeout, self.retries, monitor.waiting, self.notes)
        else:
            files = find_files(self.path, self.years)
        series = read_series(files)
        origin = str(self.path or "the download")
        require(series, [*DRIVERS, "dst"], origin)
        present = set(series.index[series["dst"].notna()].year.unique())
        if absent := [str(year) for year in self.years if year not in present]:
            listed = ", ".join(absent if len(absent) < 6 else [*absent[:3], f"and {len(absent) - 3} more years"])
            raise UserError(
                f"{origin} has no data for {listed}. Add the files omni2_YYYY.dat, "
                "or set data.first_year and data.last_year to years that it has"
            )
        return series[series.index.year.isin(self.years)][[*DRIVERS, "dst"]]
