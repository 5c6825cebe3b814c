"""Opening a stored network with no more libraries than it needs."""

from pathlib import Path
from typing import Any

from paris_lightning.models.frozen import FrozenNetwork


def stored_network(saved: dict[str, Any], folder: Path) -> Any:
    """Only a user's own network needs torch to predict."""
    if saved.get("model") != "custom":
        return FrozenNetwork.load(saved, folder)
    from paris_lightning.methods.network import NetworkPredictor

    return NetworkPredictor.load(saved, folder)
