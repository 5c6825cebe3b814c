# @package _global_
defaults: [table_mse, _self_]

audit: labels
recalibration: tail
pruning:
  fraction: 0.03
  focus: all
  rarity: 0.0
  tail_weight: 7.0
  watch_training: true
  ridge: 1.0
  members: 5
  vote: true
  only_helpful: true
cycles:
  max_pruned: 0.5
  select: tail
  held_out: 0.5
  patience: 1
