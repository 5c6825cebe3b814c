# Write the training curves to `epochs.csv` in the run folder.
_target_: paris_lightning.runs.tracking.trackers.CsvTracker
