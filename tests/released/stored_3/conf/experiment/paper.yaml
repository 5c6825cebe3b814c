# @package _global_
# The paper's protocol: real storms and the default 20 members. `make paper` sweeps it.
defaults:
  - override /data: omni

cycles:
  retrain: true
