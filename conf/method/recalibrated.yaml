# @package _global_
# A control: the plain network, with its predictions mapped towards the tail.
defaults:
  - mse
  - override /recalibration: tail
