# @package _global_
# Our best forecast with past Dst allowed, `horizon` hours ahead.
defaults: [forecast, _self_]

inputs:
  history: 6
  past_dst: true
