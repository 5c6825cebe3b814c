# @package _global_
defaults: [table_paris, _self_]

audit: none
recalibration: none
