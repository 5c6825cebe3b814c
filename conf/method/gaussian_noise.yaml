# @package _global_
defaults:
  - mse
  - override /sampler: gaussian_noise
