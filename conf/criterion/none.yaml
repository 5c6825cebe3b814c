# @package _global_
# No pruning; with keep, selection.
criterion: none
