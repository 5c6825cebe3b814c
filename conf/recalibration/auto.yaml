# @package _global_
# tail; but none with loss=custom, so that a predicted quantile stays one.
recalibration: auto
