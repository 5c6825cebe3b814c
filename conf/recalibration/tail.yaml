# @package _global_
# A monotone map of the predictions that favours the tail, within `cycles.tradeoff`.
recalibration: tail
