"""Opening a stored network with no more libraries than it needs."""

from functools import cached_property
from pathlib import Path
from typing import Any

from paris_lightning.models.frozen import FrozenNetwork


class StoredNetwork(FrozenNetwork):
    @cached_property
    def module(self) -> Any:
        """The ensemble in torch, for its features."""
        return _in_torch(self.saved).module


def stored_network(saved: dict[str, Any], folder: Path) -> Any:
    """Only a user's own network needs torch to predict."""
    return _in_torch(saved) if saved.get("model") == "custom" else StoredNetwork.load(saved, folder)


def _in_torch(saved: dict[str, Any]) -> Any:
    from paris_lightning.methods.network import NetworkPredictor

    return NetworkPredictor.load(saved, Path())
