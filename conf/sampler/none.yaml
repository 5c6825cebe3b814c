# @package _global_
# No resampling.
sampler: none
