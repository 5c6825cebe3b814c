# @package _global_
# Keep the rows from which a new network learns what the trained one knows.
criterion: selection
