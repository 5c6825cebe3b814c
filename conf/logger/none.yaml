# Log nothing.
_target_: paris_lightning.runs.tracking.trackers.Tracker
