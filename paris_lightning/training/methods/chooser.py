"""Choosing a number of rows to keep: a network trains on all of them, and a criterion reads it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training import signals
from paris_lightning.training.callback import PARISCallback, deletion_count
from paris_lightning.training.methods.network import Network, NetworkPredictor
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.trainer import make_trainer, quiet_lightning

HELD_OUT_SHARE = 0.1
"""Where there are no validation rows, each member stops early on this share of the rows."""
MIN_GRADUAL_FRACTION = 0.13
"""A gradual criterion deletes at least this share in each cycle, and so reaches a quarter in ten."""


class RowChooser(Network):
    """Ranks the rows by a criterion. The other arguments are those of `Network`.

    Args:
        criterion: that of `PARISCallback`.
        pruning: its other arguments.
        callback: that class, or a user's subclass.
    """

    def __init__(
        self,
        *,
        criterion: Any,
        pruning: Mapping[str, Any] | None = None,
        callback: Callable[..., PARISCallback] = PARISCallback,
        **network: Any,
    ) -> None:
        super().__init__(**network)
        # The share to keep is given, so rows must go whether or not that helps.
        settings = dict(pruning or {}, criterion=criterion, only_helpful=False)
        self.new_callback = partial(callback, **settings)
        criterion = self.new_callback().criterion  # an object, even if a name was given
        self.criterion_name = criterion.name
        self.avoids_wrong_labels = criterion.avoids_wrong_labels

    def choose(self, train: Rows, val: Rows, count: int, context: Context) -> np.ndarray:
        """Return the positions of `count` rows of `train`, the most valuable first if the criterion ranks them.

        The rows `val` steer the choice and stop the training. If there are none, the members are cross-fitted.
        """
        monitor = context.monitor
        teacher, data = self._prepare(train, val, _with_splits(context, self, train, val))
        paris = self.new_callback(seed=context.seed, side=context.side)
        paris.retrain = partial(self._train_student, train, val, teacher, context)
        if "multiplicity" in train.info:
            paris.multiplicities = train.info["multiplicity"].to_numpy()
        if not paris.criterion.is_gradual:
            paris.progress = lambda done, wanted: monitor.status(f"choosing: {done:,} of {wanted:,} rows so far")
        while len(data.kept) > count:
            paris.count = len(data.kept) - count
            if paris.criterion.is_gradual:
                step = deletion_count(len(data.kept), max(paris.fraction, MIN_GRADUAL_FRACTION))
                paris.count = min(paris.count, step)
            monitor.status(f"training on {len(data.kept):,} rows, to choose {count:,} of them")
            with quiet_lightning():
                trainer = make_trainer(self.trainer, monitor, context.folder)
                trainer.callbacks.append(paris)  # type: ignore[attr-defined]
                signals.fit(trainer, teacher.module, data)
            if not len(paris.deletions.removed):
                raise UserError("this method deletes no rows, so it cannot prune to a share. Leave out keep")
            data = paris.pruned_datamodule  # type: ignore[assignment]
        return data.kept if paris.deletions.ranking is None else paris.deletions.ranking

    def _train_student(
        self, train: Rows, val: Rows, teacher: NetworkPredictor, context: Context, positions: np.ndarray
    ) -> Ensemble:
        """Train a few new members on only these `positions` of `train`. They predict on the teacher's scale."""
        method = self.cheaper()
        rows = replace(train[np.sort(positions)], groups=None, times=None)
        context = Context(seed=context.seed + len(positions), monitor=Monitor())
        split_context = _with_splits(context, method, rows, val)
        student, data = method._prepare(rows, val, split_context, scaled_like=teacher)
        method._train(student, data, context)
        return student.module


def _with_splits(context: Context, method: Network, train: Rows, val: Rows) -> Context:
    """Return the context with splits for cross-fitting if there are no validation rows, and otherwise with none."""
    splits = None if len(val) else cross_splits(train, method.members(len(train)), HELD_OUT_SHARE)
    return replace(context, splits=splits)
