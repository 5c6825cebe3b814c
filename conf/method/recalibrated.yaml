# @package _global_
# A control: the plain network, with its predictions moved towards the tail.
defaults:
  - mse
  - override /recalibration: tail
