# @package _global_
# What `paris fit` and the estimators put around a method, to give a model to use.
defaults:
  - /distribution/learned@distribution
  - override /recalibration: auto

audit: labels
linear_member: auto # true; but false with loss=custom
