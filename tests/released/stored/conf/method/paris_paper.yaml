# @package _global_
# The paper's algorithm, with its dual coefficients corrected.
defaults: [paris, _self_]

pruning:
  rule: paper
  ridge: estimate
  fraction: 0.05
