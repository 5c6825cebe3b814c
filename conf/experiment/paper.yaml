# @package _global_
# The paper's protocol, with real storms and 20 members. `make paper` sweeps it.
defaults:
  - override /data: omni

cycles:
  retrain: true
