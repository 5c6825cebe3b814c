# One of 18 public tables (CC0, from github.com/antoniopedropi/Datasets-ImbalancedRegression). It also takes the settings of `data=table`.
defaults: [table, _self_]

_target_: paris_lightning.tables.suite.SuiteSource
name: null # The table, such as `abalone`. Without a name, the error lists them all.
url: https://raw.githubusercontent.com/antoniopedropi/Datasets-ImbalancedRegression/ae548ddd52f9e0b2feedfe7a88b0907fe6f03006 # Where the table is downloaded from, once. Set it to use a mirror.
timeout: 60 # How many seconds to wait for the download.
max_rows: 9000 # A larger table is cut to a fixed sample of this many rows. `null` takes all rows.
