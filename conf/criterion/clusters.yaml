# @package _global_
# Keep rows that are spread evenly over the gradient features.
criterion: clusters
