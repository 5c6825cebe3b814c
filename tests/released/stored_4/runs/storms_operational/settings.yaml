fold: 1
seed: 0
horizon: all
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
  lr: 0.001
  batch_size: 256
  patience: 4
  min_gain: 0.0
  averaging: 100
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
  fraction: 0.05
  rule: exact
  focus: hardest
  hardest: 5
  rarity: null
  tail_weight: 1.0
  watch_training: false
  gradients: false
  ridge: 10.0
  solver: cholesky
  members: 2
  vote: false
  only_helpful: false
  block_size: 16384
cycles:
  max_pruned: 0.25
  select: best
  tolerance: 0.02
  tradeoff: 0.025
  held_out: 0.5
  patience: 2
  fresh: false
  retrain: false
inputs:
  _target_: paris_lightning.spaceweather.inputs.Inputs
  history: 1
  horizon: all
  physical: true
  memory: 150
  estimate_gaps: true
  past_dst: true
logger:
  _target_: paris_lightning.tracking.trackers.Tracker
method:
  _target_: paris_lightning.spaceweather.forecast.forecaster.Forecaster
  base: auto
  past_dst: true
  residual: auto
  lean: 4.0
  inputs:
    _target_: paris_lightning.spaceweather.inputs.Inputs
    history: 1
    horizon: all
    physical: true
    memory: 150
    estimate_gaps: true
    past_dst: true
  head:
    _target_: paris_lightning.training.head.QuantileHead
    members: 1
    hidden:
    - 8
    bins: 0
    epochs: 1
    batch_size: 512
    lr: 0.007
    weight_decay: 0.8
    averaging: 100
    trainer:
      accelerator: auto
      devices: 1
      strategy: auto
      precision: 32-true
      max_epochs: 6
    loss:
      _target_: paris_lightning.models.quantiles.Pinball
  rotations: 2
  steps: 20
  model:
    hidden:
    - 12
    - 8
    ensemble_size: 2
    lr: 0.001
    batch_size: 256
    patience: 4
    min_gain: 0.0
    averaging: 100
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
    fraction: 0.05
    rule: exact
    focus: hardest
    hardest: 5
    rarity: null
    tail_weight: 1.0
    watch_training: false
    gradients: false
    ridge: 10.0
    solver: cholesky
    members: 2
    vote: false
    only_helpful: false
    block_size: 16384
  cycles:
    max_pruned: 0.25
    select: best
    tolerance: 0.02
    tradeoff: 0.025
    held_out: 0.5
    patience: 2
    fresh: false
    retrain: false
data:
  _target_: paris_lightning.spaceweather.sources.Synthetic
  years: 2
  seed: 0
  simulator: 2
  storms: 24
  val_to_train: 0.0
  every_hour: true
  inputs:
    _target_: paris_lightning.spaceweather.inputs.Inputs
    history: 1
    horizon: all
    physical: true
    memory: 150
    estimate_gaps: true
    past_dst: true
