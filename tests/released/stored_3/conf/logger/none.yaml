_target_: paris_lightning.tracking.trackers.Tracker
