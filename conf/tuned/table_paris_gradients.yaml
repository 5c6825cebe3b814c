# @package _global_
defaults: [table_paris, _self_]

pruning:
  ridge: 2.5
