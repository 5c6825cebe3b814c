# @package _global_
defaults:
  - mse
  - _self_
  - override /method_kind: paris

method:
  _target_: paris_lightning.methods.pruned.PrunedNetwork
  pruning: ${pruning}
  cycles: ${cycles}
