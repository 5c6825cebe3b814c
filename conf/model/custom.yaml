# Your own `nn.Module`, built as `Net(n_inputs, **arguments)`. The settings that it shares with `model=mlp` mean the same.
_target_: paris_lightning.basics.own_code.as_given
_recursive_: false
kind: custom
network:
  _target_: null # Its import path, such as `mynet.Net`. Add its arguments as `+model.network.KEY=VALUE`.
ensemble_size: 5
lr: 0.002
batch_size: 256
patience: 8
min_gain: 0.0
averaging: 0
lr_drops: 0
