"""`data=suite`: 18 public tables, each downloaded once and checked against its hash in `suite.csv`."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.downloads import describe_failure
from paris_lightning.basics.files import cache_folder, fingerprint
from paris_lightning.contracts import Dataset, Monitor
from paris_lightning.errors import UserError, number, suggestion, whole
from paris_lightning.tables.source import MIN_ROWS, TableSource
from paris_lightning.tables.table import Roles, Table

with Path(__file__).with_name("suite.csv").open(encoding="utf-8") as listing:
    TABLES = {line["name"]: line for line in csv.DictReader(listing)}


class SuiteSource(TableSource):
    """One table of the suite. The arguments are the settings of conf/data/suite.yaml."""

    def __init__(
        self,
        *,
        name: str | None,
        url: str,
        timeout: float,
        max_rows: int | None,
        path: None,
        target: None,
        **table: Any,
    ) -> None:
        if name not in TABLES:
            cause = "data=suite needs a table." if name is None else f"the suite has no table {name!r}."
            raise UserError(f"{cause}{suggestion(str(name), TABLES)} Set data.name to one of: {', '.join(TABLES)}")
        if path is not None or target is not None:
            raise UserError("data.name sets the suite's file and target. For a file of your own, use data=table")
        self.entry = TABLES[name]
        self.url = f"{str(url).rstrip('/')}/{self.entry['file']}"
        self.timeout = number("timeout", timeout)
        self.max_rows = None if max_rows is None else whole("max_rows", max_rows, MIN_ROWS)
        super().__init__(path=cache_folder() / "suite" / f"{name}.csv", target=self.entry["target"], **table)

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        self.download(monitor)
        return replace(super().load(fold, monitor), name=self.entry["name"])

    def download(self, monitor: Monitor) -> Path:
        """Fetch the file, unless the cache has it whole. pooch moves it there only once its hash is right."""
        import pooch
        import requests

        if not self.path.exists():
            monitor.waiting(f"downloading {self.entry['name']}")
        pooch.get_logger().setLevel("WARNING")
        downloader = pooch.HTTPDownloader(timeout=self.timeout)
        try:
            pooch.retrieve(self.url, self.entry["sha256"], self.path.name, self.path.parent, downloader=downloader)
        except requests.RequestException as error:
            raise UserError(
                f"could not download {self.url}: {describe_failure(error)}. "
                "Check the network, or set data.url to a mirror"
            ) from None
        except ValueError:
            raise UserError(
                f"what came from {self.url} is not the suite's {self.entry['name']}: its SHA-256 differs, so it was "
                "not kept. Try again, or set data.url to another mirror"
            ) from None
        return self.path

    def _read(self) -> tuple[Table, Roles]:
        """Read the table, or a fixed sample if it has more than `max_rows`. Sampled rows keep their numbers."""
        table, roles = super()._read()
        if self.max_rows is None or len(table.y) <= self.max_rows:
            return table, roles
        generator = np.random.RandomState(0)  # Unlike default_rng, it gives the same numbers in every NumPy release.
        rows = np.sort(generator.permutation(len(table.y))[: self.max_rows])
        return replace(table.take(rows), fingerprint=fingerprint(table.fingerprint, self.max_rows)), roles
