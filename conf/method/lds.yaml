# @package _global_
defaults:
  - mse
  - override /loss: lds
