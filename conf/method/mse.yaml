# @package _global_
# The plain network. Every other network method is this one, with another loss, sampler, criterion or recalibration.
method:
  _target_: paris_lightning.training.methods.techniques.combine
  model: ${model}
  loss: ${loss}
  sampler: ${sampler}
  criterion: ${criterion}
  keep: ${keep}
  trainer: ${trainer}
  pruning: ${pruning}
  cycles: ${cycles}
