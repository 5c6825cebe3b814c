# @package _global_
defaults:
  - mse
  - override /sampler: smogn
