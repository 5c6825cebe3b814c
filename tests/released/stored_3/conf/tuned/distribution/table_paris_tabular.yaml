# @package _global_
defaults:
  - /distribution/learned@distribution
