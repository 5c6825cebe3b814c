# @package _global_
# The predictions stay as they are.
recalibration: none
