# @package _global_
cycles:
  tradeoff: 0.0 # for recalibration=tail: the validation storms are already the extremes
