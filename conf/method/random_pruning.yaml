# @package _global_
# A control: the same cycles as PARIS, with rows drawn at random.
defaults:
  - mse
  - override /criterion: random
