"""The Lightning API: the DataModule, the callback, the cycles and the Trainer."""
