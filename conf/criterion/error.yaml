# @package _global_
# Keep the rows with the largest errors.
criterion: error
