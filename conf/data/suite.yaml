# 18 public tables under CC0, from github.com/antoniopedropi/Datasets-ImbalancedRegression. Each is downloaded once.
defaults: [table, _self_]

_target_: paris_lightning.tables.suite.SuiteSource
name: null # such as abalone; without one, the error lists them
url: https://raw.githubusercontent.com/antoniopedropi/Datasets-ImbalancedRegression/ae548ddd52f9e0b2feedfe7a88b0907fe6f03006
timeout: 60 # seconds
max_rows: 9000 # of a larger table, a fixed sample; null takes all
