# Log each job as one run of Weights & Biases.
_target_: paris_lightning.runs.tracking.wandb_tracker.WandbTracker
project: paris-lightning # The W&B project.
entity: null # Its user or team. Without it, the account's default is used.
group: null # The W&B group. Without it, the sweep folder's name is used.
mode: auto # `online`, `offline`, or `auto`, which is online if you are logged in.
rows: false # Also send single rows: the 2,000 that the audit suspects most, and a dot for each test row.
