# @package _global_
# Delete rows at random.
criterion: random
