fold: 1
seed: 0
horizon: 1
interval: 0.9
audit: none
recalibration: none
linear_member: false
distribution:
  experts: null
objective: val/rmse
threads: 1
model:
  hidden:
  - 12
  - 8
  ensemble_size: 2
  lr: 0.002
  batch_size: 256
  patience: 8
  min_gain: 0.0
  averaging: 0
  lr_drops: 0
loss:
  _target_: paris_lightning.models.losses.MSE
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: 32-true
  max_epochs: 6
pruning:
  fraction: 0.5
  rule: exact
  focus: hardest
  hardest: 5
  rarity: null
  tail_weight: 1.0
  watch_training: false
  gradients: false
  ridge: 1000.0
  solver: cholesky
  members: 1
  vote: false
  only_helpful: false
  block_size: 16384
cycles:
  max_pruned: 0.75
  select: tail
  tolerance: 0.02
  tradeoff: 0.05
  held_out: 0.0
  patience: null
  fresh: false
  retrain: false
inputs:
  _target_: paris_lightning.spaceweather.inputs.Inputs
  history: 1
  horizon: 1
  physical: false
  memory: 600
  estimate_gaps: false
  past_dst: false
logger:
  _target_: paris_lightning.tracking.trackers.Tracker
method:
  _target_: paris_lightning.methods.pruned.PrunedNetwork
  model:
    hidden:
    - 12
    - 8
    ensemble_size: 2
    lr: 0.002
    batch_size: 256
    patience: 8
    min_gain: 0.0
    averaging: 0
    lr_drops: 0
  loss:
    _target_: paris_lightning.models.losses.MSE
  trainer:
    accelerator: auto
    devices: 1
    strategy: auto
    precision: 32-true
    max_epochs: 6
  pruning:
    fraction: 0.5
    rule: exact
    focus: hardest
    hardest: 5
    rarity: null
    tail_weight: 1.0
    watch_training: false
    gradients: false
    ridge: 1000.0
    solver: cholesky
    members: 1
    vote: false
    only_helpful: false
    block_size: 16384
  cycles:
    max_pruned: 0.75
    select: tail
    tolerance: 0.02
    tradeoff: 0.05
    held_out: 0.0
    patience: null
    fresh: false
    retrain: false
data:
  _target_: paris_lightning.spaceweather.sources.Synthetic
  years: 2
  seed: 0
  simulator: 2
  storms: 24
  val_to_train: 0.0
  every_hour: false
  inputs:
    _target_: paris_lightning.spaceweather.inputs.Inputs
    history: 1
    horizon: 1
    physical: false
    memory: 600
    estimate_gaps: false
    past_dst: false
