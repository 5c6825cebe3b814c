"""How far a model's evidence reaches, and the notes for an answer that lies past it."""

from dataclasses import dataclass, replace

from paris_lightning.basics.notes import Note

FAR_PAST_EVIDENCE = 10
"""A level gets a warning if it takes so many times the training rows to see it once."""
INFINITE_VARIANCE_SHAPE = 0.5


@dataclass(frozen=True)
class Reach:
    training_rows: int
    shape: float = 0.0
    highest_shape: float = 0.0
    """The heavier unbounded tail's shape, and the upper end of its interval."""
    rows_together: float = 1.0
    """An extreme of so many rows rests on a level that is so many times rarer."""

    def combined(self, how: str, rows: float) -> "Reach":
        """A sum rests on the far tail only if one row can dominate it."""
        return replace(self, rows_together=rows) if how != "sum" or self.shape > INFINITE_VARIANCE_SHAPE else self

    def level_notes(self, chance: float) -> list[str]:
        if chance * self.training_rows / self.rows_together >= 1 / FAR_PAST_EVIDENCE:
            return []
        together = "" if self.rows_together == 1 else f" for {self.rows_together:,.0f} rows together"
        text = (
            f"A level of 1 in {1 / chance:,.0f}{together} lies far past the {self.training_rows:,} training rows. "
            "It rests on the fitted tail, and may be off by a large factor."
        )
        return [Note("past_evidence", text, "warning", chance=chance, rows=self.training_rows)]

    def mean_notes(self) -> list[str]:
        if self.highest_shape < 1 or self.shape <= INFINITE_VARIANCE_SHAPE:
            return []
        text = (
            f"The tail may be so heavy that the mean is infinite: its shape could be {self.highest_shape:.2f}, "
            "and 1 is the limit. Trust quantiles and limited layers more than the mean."
        )
        return [Note("infinite_mean", text, "warning", shape=self.highest_shape)]
