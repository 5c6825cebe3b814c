# @package _global_
# A control: the cycles of fine-tuning, with no row deleted.
defaults: [paris, _self_]

method:
  callback:
    _target_: paris_lightning.training.methods.controls.NoPruning
    _partial_: true
