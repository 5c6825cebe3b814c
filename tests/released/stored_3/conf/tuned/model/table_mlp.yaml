# @package _global_
# Every network method on a table trains to convergence, so that no gain is merely more epochs.
model:
  ensemble_size: auto
  batch_size: auto
  patience: auto
  lr: 0.004
  min_gain: 0.003
  averaging: 100
  lr_drops: 2
