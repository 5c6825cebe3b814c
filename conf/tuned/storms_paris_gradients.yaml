# @package _global_
defaults: [storms_paris, _self_]

pruning:
  ridge: 5.0
