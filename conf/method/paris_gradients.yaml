# @package _global_
# PARIS on each row's gradient by all weights, in place of the last layer's inputs.
defaults:
  - paris
  - _self_
  - override /method_kind: paris_gradients

pruning:
  gradients: true
  ridge: 0.5
