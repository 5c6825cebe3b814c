# @package _global_
defaults: [omni_mse]
