"""How far a model's evidence reaches, and the notes for an answer that lies past it."""

from dataclasses import dataclass, replace

from paris_lightning.basics.notes import Note

FAR_PAST_EVIDENCE = 10
"""A level gets a warning if seeing it once would take more than this many times the training rows."""
INFINITE_VARIANCE_SHAPE = 0.5


@dataclass(frozen=True)
class Reach:
    """The size of the training set and the heaviness of the fitted tail, which limit what an answer can claim."""

    training_rows: int
    shape: float = 0.0
    highest_shape: float = 0.0
    """The heavier unbounded tail's shape, and the upper end of its interval."""
    rows_together: float = 1.0
    """The answer is an extreme of this many rows, and so rests on a level that is this many times rarer."""

    def combined(self, how: str, rows: float) -> "Reach":
        """The reach of `rows` rows that are combined in the way that `how` names, such as "sum".

        A sum rests on the far tail only if that is so heavy that one row can dominate it.
        """
        if how != "sum" or self.shape > INFINITE_VARIANCE_SHAPE:
            return replace(self, rows_together=rows)
        return self

    def level_notes(self, probability: float) -> list[str]:
        """A warning if the training rows are far too few to show an event of this `probability`."""
        expected_events = probability * self.training_rows / self.rows_together
        if expected_events >= 1 / FAR_PAST_EVIDENCE:
            return []
        together = "" if self.rows_together == 1 else f" for {self.rows_together:,.0f} rows together"
        text = (
            f"A level of 1 in {1 / probability:,.0f}{together} lies far past the {self.training_rows:,} training rows. "
            "It rests on the fitted tail, and may be off by a large factor."
        )
        return [Note("past_evidence", text, "warning", chance=probability, rows=self.training_rows)]

    def mean_notes(self) -> list[str]:
        """A warning if the tail may be too heavy to have a finite mean."""
        if self.highest_shape < 1 or self.shape <= INFINITE_VARIANCE_SHAPE:
            return []
        text = (
            f"The tail may be so heavy that the mean is infinite: its shape could be {self.highest_shape:.2f}, "
            "and 1 is the limit. Trust quantiles and limited layers more than the mean."
        )
        return [Note("infinite_mean", text, "warning", shape=self.highest_shape)]
