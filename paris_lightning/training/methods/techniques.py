"""The network method that a choice of loss, sampler and criterion gives."""

from collections.abc import Callable, Mapping
from typing import Any

from paris_lightning.training.callback import PARISCallback
from paris_lightning.training.methods.network import Network
from paris_lightning.training.methods.pruned import PrunedNetwork


def combine(
    *,
    criterion: Any,
    keep: float | None,
    pruning: Mapping[str, Any],
    cycles: Mapping[str, Any],
    callback: Callable[..., PARISCallback] = PARISCallback,
    sampler: Any,
    **network: Any,
) -> Network:
    """Build the ensemble's method, which prunes in cycles if there is a `criterion`.

    With `keep`, the rows are chosen before the method trains, so it runs no cycles.
    """
    network["sampler"] = None if sampler == "none" else sampler
    if criterion == "none" or keep is not None:
        return Network(**network)
    return PrunedNetwork(pruning={**pruning, "criterion": criterion}, cycles=cycles, callback=callback, **network)
