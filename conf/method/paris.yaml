# @package _global_
defaults:
  - mse
  - override /criterion: auto
