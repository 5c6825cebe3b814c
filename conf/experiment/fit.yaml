# @package _global_
# What `paris fit` and the estimators put around a method, to give a model to use.
defaults:
  - override /distribution: learned
  - override /recalibration: auto

audit: labels
linear_member: auto # true; but false with loss=custom
cycles:
  tradeoff: 0.0 # y_pred is the mean. Above 0, pruning and recalibration lean it to the rare side
