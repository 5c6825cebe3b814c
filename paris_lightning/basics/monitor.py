"""Hearing how a job is going."""

from typing import Any


class Monitor:
    """Hears how a fit is going. This one ignores it."""

    def status(self, text: str) -> None:
        """What is being done now."""

    def waiting(self, text: str) -> None:
        """As `status`, for a wait that needs explaining even where no status is shown."""
        self.status(text)

    def epoch(self, values: dict[str, float]) -> None:
        """An epoch has ended."""

    def cycle(self, values: dict[str, Any]) -> None:
        """A cycle has ended; `values` is its line of cycles.csv."""


class Monitors(Monitor):
    """Tells several monitors."""

    def __init__(self, *monitors: Monitor) -> None:
        self.monitors = monitors

    def status(self, text: str) -> None:
        for monitor in self.monitors:
            monitor.status(text)

    def waiting(self, text: str) -> None:
        for monitor in self.monitors:
            monitor.waiting(text)

    def epoch(self, values: dict[str, float]) -> None:
        for monitor in self.monitors:
            monitor.epoch(values)

    def cycle(self, values: dict[str, Any]) -> None:
        for monitor in self.monitors:
            monitor.cycle(values)
