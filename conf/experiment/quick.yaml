# @package _global_
# A smoke test. Its errors mean nothing.
model:
  ensemble_size: 2
trainer:
  max_epochs: 3
pruning:
  fraction: 0.5
