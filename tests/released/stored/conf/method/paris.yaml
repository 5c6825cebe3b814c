# @package _global_
defaults: [mse, _self_]

method:
  _target_: paris_lightning.training.pruned.PrunedNetwork
  pruning: ${pruning}
  cycles: ${cycles}
