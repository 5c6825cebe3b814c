# @package _global_
# Deletion on gradient features, in place of the last layer's inputs.
defaults:
  - mse
  - _self_
  - override /criterion: deletion

pruning:
  gradients: true
  ridge: ${tuned.paris_gradients.ridge}
