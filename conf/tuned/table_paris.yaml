# @package _global_
defaults: [table_mse, _self_]

recalibration: tail
pruning:
  fraction: 0.03
  focus: all
  rarity: 0.0
  tail_weight: 7.0
  watch_training: true
  ridge: 1.0
cycles:
  max_pruned: 0.5
  select: tail
  held_out: 0.5
  patience: 1
