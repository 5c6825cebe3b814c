# @package _global_
defaults:
  - /distribution/learned@distribution
  - _self_

linear_member: true
