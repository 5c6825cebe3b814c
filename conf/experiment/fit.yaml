# @package _global_
# What `paris fit` and the estimators put around a method. `y_pred` is the mean, unless you raise `cycles.tradeoff`.
# The linear member is left out with `loss=custom`.
defaults:
  - override /distribution: learned
  - override /recalibration: auto

audit: labels
linear_member: auto
cycles:
  tradeoff: 0.0
