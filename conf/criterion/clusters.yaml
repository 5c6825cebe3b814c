# @package _global_
# Keep rows that are spread over the gradient features.
criterion: clusters
