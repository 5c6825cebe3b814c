# @package _global_
# Our best forecast with past Dst allowed, `horizon` hours ahead.
defaults: [forecast, _self_]

inputs:
  history: 6
  past_dst: true
data:
  every_hour: false # the measured Dst already sets the level of a quiet day
