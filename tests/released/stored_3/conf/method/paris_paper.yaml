# @package _global_
# The paper's algorithm, with its dual coefficients corrected.
defaults:
  - paris
  - _self_
  - override /method_kind: paris_paper

pruning:
  rule: paper
  ridge: estimate
  fraction: 0.05
