# @package _global_
# Deletion; with keep, selection.
criterion: auto
