# A physical forecast of Dst, and a network on its residual. Use it through `experiment=forecast` or `experiment=operational`.
_target_: paris_lightning.spaceweather.forecast.forecaster.Forecaster
base: auto # `ring_current`, `ridge`, their `mean`, `blend` (70% ring current), `stack` or `none`. `auto` is `stack` with past Dst, and otherwise `blend`.
past_dst: ${inputs.past_dst}
residual: auto # What learns the base's errors: `mse`, `paris` or `none`. `auto` is `mse`.
lean: 4.0 # With past Dst, and `base` and `residual` at `auto`, `y_pred` is a mean in which stormy outcomes count this many times.
inputs: ${inputs}
head:
  _target_: paris_lightning.training.head.QuantileHead
  members: 1 # The number of quantile networks in each rotation. `method.head=null` leaves the run with the control distribution.
  hidden: [95, 63] # The widths of their hidden layers.
  bins: 0 # The number of bins for each input.
  epochs: 4 # The length of their training.
  batch_size: 512 # The rows in each of their batches.
  lr: 0.007 # Their learning rate.
  weight_decay: 0.8 # Their weight decay.
  averaging: 100 # The steps over which their weights are averaged.
  trainer: ${trainer}
  loss:
    _target_: paris_lightning.training.networks.quantiles.Pinball
rotations: 3 # The number of groups of validation storms. Each group validates one model, which trains on the others.
steps: 300 # The steps that train the ring current. With `data.every_hour`, it takes half as many again.
model: ${model}
loss: ${loss}
trainer: ${trainer}
pruning: ${pruning}
cycles: ${cycles}
