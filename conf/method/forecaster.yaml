# A physical base forecast of Dst and a network on its residual. Use it through experiment=forecast or operational.
_target_: paris_lightning.spaceweather.forecast.forecaster.Forecaster
# ring_current, ridge, their mean, blend (70% ring current), stack (the ridge reads the ring current) or none.
# auto is stack where past Dst is an input, and blend where it is not.
base: auto
past_dst: ${inputs.past_dst}
residual: auto # mse, paris or none. auto is mse
# With past Dst, and both of those left at auto, y_pred is the distribution's mean. A stormy outcome counts so many times:
lean: 4.0
inputs: ${inputs}
head: # of each hour's distribution; null leaves the run with the control
  _target_: paris_lightning.training.head.QuantileHead
  members: 1 # for each rotation
  hidden: [95, 63]
  bins: 0
  epochs: 4
  batch_size: 512
  lr: 0.007
  weight_decay: 0.8
  averaging: 100
  trainer: ${trainer}
  loss:
    _target_: paris_lightning.training.networks.quantiles.Pinball
rotations: 3 # groups of validation storms; each validates one model, which trains on the others
steps: 300 # of the ring current's training, and half as many again with data.every_hour
model: ${model}
loss: ${loss}
trainer: ${trainer}
pruning: ${pruning}
cycles: ${cycles}
