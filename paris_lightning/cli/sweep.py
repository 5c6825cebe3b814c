"""Failed jobs in a sweep: each writes down why, and the end lists them."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from paris_lightning.files import write_text

ERROR = "error.txt"


def record_failure(folder: Path, message: str) -> None:
    # A finished run's folder stays as it is, even when a job with other settings is refused there.
    finished = (folder / "metrics.json").exists()
    write_text(folder.with_name(f"{folder.name}.{ERROR}") if finished else folder / ERROR, message + "\n")
    print(f"{folder.name}: failed", flush=True)


class SweepSummary(Callback):
    """Runs in the launching process, and learns of failures from the files, whatever the launcher."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self.folder = Path(config.hydra.sweep.dir)
        self.earlier = self._failures()

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        failed = sorted(file for file, _ in self._failures() - self.earlier)
        print(f"Sweep folder: {self.folder.resolve()}", flush=True)
        for file in failed:
            job = file.parent.name if file.name == ERROR else file.name.removesuffix(f".{ERROR}")
            print(f"error: {job}: {file.read_text(encoding='utf-8').splitlines()[0]}", file=sys.stderr)
        if failed:
            count = f"{len(failed)} job{'s' * (len(failed) > 1)}"
            sys.exit(f"{count} failed. Run it again with that folder as hydra.sweep.dir to do only what is missing")

    def _failures(self) -> set[tuple[Path, int]]:
        return {(file, file.stat().st_mtime_ns) for file in self.folder.rglob(f"*{ERROR}")}
