# Any nn.Module, built as Net(n_inputs, **its_keys). docs/extending.md has an example.
_target_: paris_lightning.basics.own_code.as_given
_recursive_: false
kind: custom
network:
  _target_: null # such as mynet.Net. Add its keys as +model.network.width=32
# The rest are explained in mlp.yaml.
ensemble_size: 5
lr: 0.002
batch_size: 256
patience: 8
min_gain: 0.0
averaging: 0
lr_drops: 0
