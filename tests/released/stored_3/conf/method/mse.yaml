# @package _global_
method:
  _target_: paris_lightning.methods.network.Network
  model: ${model}
  loss: ${loss}
  trainer: ${trainer}
