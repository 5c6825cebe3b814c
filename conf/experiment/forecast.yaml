# @package _global_
# The Dst forecaster that reads the solar wind alone. Its pruning applies only with `method.residual=paris`.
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
pruning:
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
