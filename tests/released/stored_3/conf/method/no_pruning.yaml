# @package _global_
defaults:
  - paris
  - _self_
  - override /method_kind: no_pruning

method:
  callback:
    _target_: paris_lightning.methods.controls.NoPruning
    _partial_: true
