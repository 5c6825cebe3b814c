_target_: paris_lightning.results.tracking.Tracker
