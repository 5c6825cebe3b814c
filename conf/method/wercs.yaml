# @package _global_
defaults:
  - mse
  - override /sampler: wercs
