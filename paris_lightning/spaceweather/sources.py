"""The storm benchmark, on OMNI or on the simulator."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Monitor, Rows, fold_number
from paris_lightning.errors import UserError, flag, number, share, whole
from paris_lightning.files import fingerprint
from paris_lightning.spaceweather import storms
from paris_lightning.spaceweather.files.download import download
from paris_lightning.spaceweather.files.loading import find_files, read_series
from paris_lightning.spaceweather.gaps import GapModel
from paris_lightning.spaceweather.inputs import Inputs, StormRecipe, completed
from paris_lightning.spaceweather.lead_in import LeadIn
from paris_lightning.spaceweather.series import DRIVERS, require
from paris_lightning.spaceweather.simulator import simulate


class StormSource:
    name: str
    simulated = False

    def __init__(self, *, storms: int, inputs: Inputs, val_to_train: float, every_hour: bool = False) -> None:
        self.count, self.inputs = whole("storms", storms, 22), inputs
        self.val_to_train = share("val_to_train", val_to_train, zero=True)
        self.every_hour = flag("every_hour", every_hour)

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
        phase = np.tile(np.arange(-storms.BEFORE, storms.AFTER + 1), self.count)
        hours = np.repeat(peaks, storms.LENGTH) + phase
        rank = np.repeat(np.arange(self.count) + 1, storms.LENGTH)
        info = pd.DataFrame({"row": np.arange(len(hours)), "time": series.index[hours], "storm": rank, "phase": phase})
        gaps = series[DRIVERS].isna().any(axis=1).to_numpy()
        issued = (hours - self.inputs.horizon).clip(0)
        info["filled"] = gaps[issued].astype(int)

        train, val, test = (
            np.flatnonzero(np.isin(rank, ranks))
            for ranks in storms.fold_storms(test_fold, self.count, self.val_to_train)
        )
        if self.inputs.past_dst:  # a storm that starts just after the test storm must not read its Dst
            clean = np.isin(self.inputs.window(issued), hours[test]).sum(axis=1) == 0
            train, val = train[clean[train]], val[clean[val]]
        gap_model = GapModel.fit(series, hours[train]) if self.inputs.estimate_gaps else None
        trained = np.isin(np.arange(self.count) + 1, rank[train])
        free = storms.between(len(dst), peaks[trained], peaks[~trained]) & ~np.isnan(dst) & self.every_hour
        others = np.flatnonzero(free & ~gaps & ~np.roll(gaps, self.inputs.horizon))
        measured = np.r_[others, hours[train][~gaps[hours[train]]]]
        lead_in = LeadIn.fit(series.iloc[measured]) if len(others) else None
        wind, ahead = completed(series, gap_model, lead_in)
        table = self.inputs.table(wind, issued + ahead)
        recipe = StormRecipe.fit(self.inputs, table[train], gap_model, lead_in)
        rows = Rows(recipe.scaled(table), dst[hours], info, wind, self.inputs.horizon, pd.DataFrame(table), rank)
        used = np.unique(self.inputs.window(issued))
        filled, training = int(gaps[used].sum()), rows[train]
        if len(others):
            training = Rows.joined([training, self._ordinary(others + ahead, peaks + ahead, wind, recipe)])
        return Dataset(
            *(training, rows[val], rows[test], recipe),
            name=self.name,
            target="Dst",
            unit="nT",
            side="low",
            folds=storms.FOLDS,
            fingerprint=fingerprint(series[[*DRIVERS, "dst"]].to_numpy()[hours].round(3)),
            thresholds=(-100, -200),
            simulated=self.simulated,
            past_target=self.inputs.past_dst,
            notes=[f"{filled:,} of {len(used):,} input hours had a gap, filled from earlier hours."] if filled else [],
        )

    def _ordinary(self, hours: np.ndarray, peaks: np.ndarray, wind: pd.DataFrame, recipe: StormRecipe) -> Rows:
        """Rows for hours outside the storms: storm 0, in groups as long as a storm."""
        ordered = np.sort(peaks)
        nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, hours)]
        numbers = self.count * storms.LENGTH + np.arange(len(hours))
        info = pd.DataFrame(
            {"row": numbers, "time": wind.index[hours], "storm": 0, "phase": hours - nearest, "filled": 0}
        )
        table, groups = self.inputs.table(wind, hours - self.inputs.horizon), self.count + 1 + hours // storms.LENGTH
        truth = wind["dst"].to_numpy()[hours]
        return Rows(recipe.scaled(table), truth, info, wind, self.inputs.horizon, pd.DataFrame(table), groups)


class Synthetic(StormSource):
    name, simulated = "synthetic", True

    def __init__(self, *, years: int, seed: int, simulator: int = 1, **benchmark: Any) -> None:
        super().__init__(**benchmark)
        self.years, self.seed = whole("years", years, 1, 200), whole("seed", seed, 0)
        self.version = whole("simulator", simulator, 1, 2)

    def series(self, monitor: Monitor) -> pd.DataFrame:
        return simulate(self.years, self.seed, self.version)


class Omni(StormSource):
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
        self.path, self.url = None if path is None else Path(str(path)).expanduser(), str(url)
        self.years = range(whole("first_year", first_year, 1963), whole("last_year", last_year, first_year, 2199) + 1)
        self.timeout, self.retries = number("timeout", timeout), whole("retries", retries, 0)

    def series(self, monitor: Monitor) -> pd.DataFrame:
        if self.path is None:
            files = download(self.url, self.years, self.timeout, self.retries, monitor.waiting)
        else:
            files = find_files(self.path, self.years)
        series, origin = read_series(files), str(self.path or "the download")
        require(series, [*DRIVERS, "dst"], origin)
        present = set(series.index[series["dst"].notna()].year.unique())
        if absent := [str(year) for year in self.years if year not in present]:
            listed = ", ".join(absent if len(absent) < 6 else [*absent[:3], f"and {len(absent) - 3} more years"])
            raise UserError(
                f"{origin} has no data for {listed}. Add the files omni2_YYYY.dat, "
                "or set data.first_year and data.last_year to years that it has"
            )
        return series[series.index.year.isin(self.years)][[*DRIVERS, "dst"]]
