# @package _global_
defaults:
  - paris
  - _self_
  - override /method_kind: random_pruning

method:
  callback:
    _target_: paris_lightning.methods.controls.RandomPruning
    _partial_: true
