# @package _global_
defaults: [paris, _self_]

method:
  callback:
    _target_: paris_lightning.methods.controls.RandomPruning
    _partial_: true
