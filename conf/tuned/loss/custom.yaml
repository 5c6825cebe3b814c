# @package _global_
recalibration: none # so that a quantile stays one
linear_member: false
