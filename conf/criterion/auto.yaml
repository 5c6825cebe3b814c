# @package _global_
# Deletion, or selection if `keep` is set.
criterion: auto
