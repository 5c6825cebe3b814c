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
  fraction: 0.13
  rule: exact
  focus: hardest
  hardest: 1
  rarity: null
  tail_weight: 1.0
  watch_training: false
  gradients: false
  ridge: 10.0
  solver: cholesky
  members: 1
  vote: false
  only_helpful: false
  block_size: 16384
cycles:
  max_pruned: 0.75
  select: best
  tolerance: 0.02
  tradeoff: 0.025
  held_out: 0.0
  patience: null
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
  _target_: paris_lightning.methods.network.Network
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
data:
  _target_: paris_lightning.tables.source.TableSource
  path: flats.csv
  target: price
  side: auto
  bounds: auto
  exposure: null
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
