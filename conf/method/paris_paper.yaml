# @package _global_
# The paper's algorithm, with its dual coefficients corrected. It has the same settings on every kind of data.
defaults:
  - mse
  - _self_
  - override /criterion: deletion

pruning:
  rule: paper
  ridge: estimate
  fraction: 0.05
  focus: hardest
  hardest: 1
  rarity: null
  tail_weight: 1.0
  watch_training: false
  members: 1
  vote: false
  only_helpful: false
cycles:
  max_pruned: 0.75
  select: best
  held_out: 0.0
  patience: null
