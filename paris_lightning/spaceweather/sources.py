"""The storm benchmark, on OMNI or on the simulator."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import fingerprint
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
    name: str
    simulated = False

    def __init__(self, *, storms: int, inputs: Inputs, val_to_train: float, every_hour: bool = False) -> None:
        self.count, self.inputs = whole("storms", storms, 22), inputs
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
        each = self.inputs.horizons
        phase = np.tile(np.arange(-storms.BEFORE, storms.AFTER + 1), self.count)
        hours = np.repeat(peaks, storms.LENGTH) + phase
        rank = np.repeat(np.arange(self.count) + 1, storms.LENGTH)
        info = pd.DataFrame({"row": np.arange(len(hours)), "time": series.index[hours], "storm": rank, "phase": phase})
        gaps = series[DRIVERS].isna().any(axis=1).to_numpy()

        train, val, test = (
            np.flatnonzero(np.isin(rank, ranks))
            for ranks in storms.fold_storms(test_fold, self.count, self.val_to_train)
        )
        if self.inputs.past_dst:  # a storm that starts just after the test storm must not read its Dst
            windows = np.hstack([self.inputs.window((hours - ahead).clip(0)) for ahead in each])
            clean = np.isin(windows, hours[test]).sum(axis=1) == 0
            train, val = train[clean[train]], val[clean[val]]
        trained = np.isin(np.arange(self.count) + 1, rank[train])
        free = storms.between(len(dst), peaks[trained], peaks[~trained]) & ~np.isnan(dst) & self.every_hour
        others = np.flatnonzero(free & ~gaps & ~np.roll(gaps, each[0]))
        gap_model = GapModel.fit(series, hours[train], others) if self.inputs.estimate_gaps else None
        measured = np.r_[others, hours[train][~gaps[hours[train]]]]
        lead_in = LeadIn.fit(series.iloc[measured]) if len(others) else None
        believed = gap_model.believed(series) if gap_model else series
        wind, before = completed(believed, gap_model, lead_in)
        estimated, issued = believed[DRIVERS].isna().any(axis=1).to_numpy(), (hours - each[0]).clip(0)
        recipe = StormRecipe.fit(self.inputs, self.inputs.table(wind, issued[train] + before), gap_model, lead_in)
        unseen = wind.assign(dst=wind["dst"].mask(wind.index.isin(info["time"][test])))

        def rows(named: pd.DataFrame, targets: np.ndarray, groups: np.ndarray, ahead: tuple, known: Any) -> Rows:
            places, horizon = np.arange(len(targets)).repeat(len(ahead)), np.tile(ahead, len(targets))
            last, named = (targets[places] - horizon).clip(0), named.iloc[places].reset_index(drop=True)
            named = named.assign(horizon=horizon) if len(each) > 1 else named
            table, named["filled"] = self.inputs.table(wind, last + before), estimated[last].astype(int)
            truth, raw = dst[targets[places]], pd.DataFrame(table)
            return Rows(recipe.scaled(table), truth, named, known, each[-1], raw, groups[places])

        parts = [  # of several horizons, a training row stands for all that share its inputs
            rows(info.iloc[own], hours[own], rank[own], ahead, known)
            for own, ahead, known in ((train, each[:1], unseen), (val, each, unseen), (test, each, wind))
        ]
        if len(others):
            groups = self.count + 1 + (others + before) // storms.LENGTH
            ordinary = rows(self._ordinary(others, peaks, series), others, groups, each[:1], unseen)
            parts[0] = Rows.joined([parts[0], ordinary])
        used = np.unique(self.inputs.window(issued))
        filled = int(gaps[used].sum())
        return Dataset(
            *(parts[0], parts[1], parts[2], recipe),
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
            notes=self.notes
            + [f"{filled:,} of {len(used):,} input hours had a gap, filled from earlier hours."][:filled],
        )

    def _ordinary(self, hours: np.ndarray, peaks: np.ndarray, series: pd.DataFrame) -> pd.DataFrame:
        """The names of hours outside the storms, whose storm is 0."""
        ordered = np.sort(peaks)
        nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, hours)]
        numbers = self.count * storms.LENGTH + np.arange(len(hours))
        return pd.DataFrame({"row": numbers, "time": series.index[hours], "storm": 0, "phase": hours - nearest})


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
            files = download(self.url, self.years, self.timeout, self.retries, monitor.waiting, self.notes)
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
