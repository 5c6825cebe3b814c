_target_: paris_lightning.runs.tracking.wandb_tracker.WandbTracker
project: paris-lightning
entity: null
group: null # the sweep folder's name if not set
mode: auto # online with credentials, offline without; or online, offline
rows: false # true also sends single rows: the audit's 2,000 most suspect, and a dot for each test row
