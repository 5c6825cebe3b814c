# @package _global_
defaults: [table_mse, _self_]

method:
  parameters:
    eta: 0.05
    max_depth: 6
