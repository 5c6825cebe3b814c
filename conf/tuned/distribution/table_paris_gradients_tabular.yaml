# @package _global_
defaults: [table_paris_tabular]
