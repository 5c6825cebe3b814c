"""How many rows pruning left, in all and of the tail."""

from dataclasses import dataclass

import pandas as pd

from paris_lightning.basics.tails import TAIL, in_tail


@dataclass(frozen=True)
class Remaining:
    rows: int
    kept_rows: int
    tail_rows: int
    kept_tail_rows: int

    @classmethod
    def of(cls, pruning: pd.DataFrame, side: str, *, last_cycle: bool = False) -> "Remaining":
        """From pruning.csv, for the chosen cycle or the last. The rows that the audit set aside do not count."""
        is_set_aside = pruning["cycle"].isin([0])  # a row that was never pruned has no cycle
        pruning = pruning[~is_set_aside]
        kept = (pruning["cycle"].isna() if last_cycle else pruning["kept"]).to_numpy(bool)
        is_rare = in_tail(pruning["y"].to_numpy(float), TAIL, side)
        return cls(len(kept), int(kept.sum()), int(is_rare.sum()), int((kept & is_rare).sum()))

    @property
    def share(self) -> float:
        return self.kept_rows / self.rows

    @property
    def tail_share(self) -> float:
        return self.kept_tail_rows / self.tail_rows
