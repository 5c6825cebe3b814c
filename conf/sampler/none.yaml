# @package _global_
sampler: none
