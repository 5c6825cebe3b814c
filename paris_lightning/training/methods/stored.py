"""Opening a stored network with no more libraries than it needs."""

from functools import cached_property
from pathlib import Path
from typing import Any

from paris_lightning.basics.storable import storable
from paris_lightning.training.networks.frozen import FrozenNetwork


@storable
class StoredNetwork(FrozenNetwork):
    """What a `NetworkPredictor` comes back as. It imports torch only if its `module` is asked for."""

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> Any:
        """A user's own network does need torch to predict, and comes back as a `NetworkPredictor`."""
        if saved.get("model") == "custom":
            return _load_in_torch(saved)
        return super().load(saved, folder)

    @classmethod
    def of_trained(cls, network: Any) -> Any:
        """A `NetworkPredictor` whose training has ended, with its weights ready for many small predictions."""
        no_folder = Path()  # a network writes no files of its own
        return cls.load(network.save(no_folder), no_folder)

    @cached_property
    def module(self) -> Any:
        """The ensemble in torch, for its features."""
        return _load_in_torch(self.saved).module


def _load_in_torch(saved: dict[str, Any]) -> Any:
    from paris_lightning.training.methods.network import NetworkPredictor

    return NetworkPredictor.load(saved, Path())
