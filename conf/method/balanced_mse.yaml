# @package _global_
defaults:
  - mse
  - override /loss: balanced_mse
