# @package _global_
# A control: the same cycles, with rows drawn at random.
defaults:
  - mse
  - override /criterion: random
