# @package _global_
# No pruning, or selection if `keep` is set.
criterion: none
