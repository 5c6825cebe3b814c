# A physical base forecast of Dst and a network on its residual. Use it through experiment=forecast or operational.
_target_: paris_lightning.spaceweather.forecast.forecaster.Forecaster
# ring_current, ridge, their mean, blend (70% ring current), stack (the ridge reads the ring current) or none.
# auto is stack where past Dst is an input, and blend where it is not.
base: auto
past_dst: ${inputs.past_dst}
residual: mse # mse, paris or none
rotations: 3 # groups of validation storms; each validates one model, which trains on the others
steps: 300 # of the ring current's training, and half as many again with data.every_hour
model: ${model}
loss: ${loss}
trainer: ${trainer}
pruning: ${pruning}
cycles: ${cycles}
