# @package _global_
# The Dst forecaster that also reads past Dst, for `horizon` hours ahead.
defaults: [forecast, _self_]

inputs:
  history: 6
  past_dst: true
