# @package _global_
# `tail`, but `none` with `cycles.tradeoff=0`, and with `loss=custom` so that a predicted quantile stays one.
recalibration: auto
