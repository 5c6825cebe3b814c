# @package _global_
# PARIS: prune the training rows, and train again.
defaults:
  - mse
  - override /criterion: auto
