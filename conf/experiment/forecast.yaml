# @package _global_
# Our best forecast from the solar wind alone.
defaults:
  - override /inputs: physical
  - override /method: forecaster
  - override /data: omni

data:
  every_hour: true
model:
  ensemble_size: 4
  lr: 0.001
  patience: 4
  averaging: 100
pruning: # for method.residual=paris
  fraction: 0.05
  hardest: 5
  members: 2
  ridge: 10.0
cycles:
  select: best
  tradeoff: 0.025
  max_pruned: 0.25
  held_out: 0.5
  patience: 2
