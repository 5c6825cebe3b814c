# @package _global_
# A data config that lists kind/table among its defaults gets the defaults for tables.
defaults:
  - override /data_kind: table
  - override /model: tabular
