fold: 1
seed: 0
horizon: 1
interval: 0.9
audit: labels
recalibration: tail
linear_member: true
distribution:
  experts:
    head:
      _target_: paris_lightning.training.head.QuantileHead
      members: 2
      hidden:
      - 8
      bins: 24
      epochs: 12
      trainer:
        accelerator: auto
        devices: 1
        strategy: auto
        precision: 32-true
        max_epochs: 6
      loss:
        _target_: paris_lightning.models.quantiles.Pinball
    forest:
      _target_: paris_lightning.uncertainty.forest.Forest
      trees: 6
      leaf: 5
  unfamiliar_rows: true
objective: val/rmse
threads: 1
model:
  kind: tabular
  hidden:
  - 12
  - 8
  ensemble_size: 2
  batch_size: auto
  bins: auto
  epochs: 15
  lr: 0.02
  weight_decay: 0.15
  averaging: 40
  patience: null
  min_gain: 0.0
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
  fraction: 0.03
  rule: exact
  focus: all
  hardest: 1
  rarity: 0.0
  tail_weight: 7.0
  watch_training: true
  gradients: false
  ridge: 1.0
  solver: cholesky
  members: 5
  vote: true
  only_helpful: true
  block_size: 16384
cycles:
  max_pruned: 0.5
  select: tail
  tolerance: 0.02
  tradeoff: 0.025
  held_out: 0.5
  patience: 1
  fresh: false
  retrain: false
inputs:
  _target_: paris_lightning.spaceweather.inputs.Inputs
  history: 7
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
    kind: tabular
    hidden:
    - 12
    - 8
    ensemble_size: 2
    batch_size: auto
    bins: auto
    epochs: 15
    lr: 0.02
    weight_decay: 0.15
    averaging: 40
    patience: null
    min_gain: 0.0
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
    fraction: 0.03
    rule: exact
    focus: all
    hardest: 1
    rarity: 0.0
    tail_weight: 7.0
    watch_training: true
    gradients: false
    ridge: 1.0
    solver: cholesky
    members: 5
    vote: true
    only_helpful: true
    block_size: 16384
  cycles:
    max_pruned: 0.5
    select: tail
    tolerance: 0.02
    tradeoff: 0.025
    held_out: 0.5
    patience: 1
    fresh: false
    retrain: false
data:
  _target_: paris_lightning.tables.source.TableSource
  path: counts.csv
  target: claims
  side: auto
  bounds: auto
  exposure: years
  censored: null
  weight: null
  horizon: null
  series: []
  known: []
  val_path: null
  test_path: null
  group: null
  time: null
  folds: 5
  val_share: auto
  backtests: auto
  holidays: null
  ignore: []
  numeric: []
  categorical: []
  dates: []
  text: []
  encoders: []
  missing: []
  encoding: null
  delimiter: null
  decimal: null
  date_order: null
  header_row: null
  sheet: null
