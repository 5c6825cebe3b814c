# Your own table. docs/tables.md explains each setting.
defaults: [kind/table, _self_]

_target_: paris_lightning.tables.source.TableSource
path: null # CSV, TSV, Parquet, ARFF, xlsx, xls or ods
target: null # the column to predict
side: auto # where its rare values lie: auto, low, high or both
bounds: auto # the range that predictions and intervals keep to: auto, none, or [low, high]

# Columns that describe the label, and are no inputs.
exposure: null # the mean is proportional to it, as to the years for which a policy ran
censored: null # 1 where the true value is higher than the label
weight: null # how much each row counts

# Forecasting a series from its own past.
horizon: null # how many steps ahead
series: [] # the columns that tell the series of a panel apart
known: [] # the columns that are known in advance; all others are read only up to the origin
absent: null # what a time with no row means: zero or missing; null is missing, but asks if that is in doubt

# The split: stratified on the target, unless one of the first four is set.
val_path: null # a file of validation rows
test_path: null # a file of test rows; there is then one fold
group: null # a column whose rows must stay together
time: null # a column of dates or numbers: train on the past, test on what follows
folds: 5
val_share: auto # of the rows that do not test: 0.25 validate, or each cross-fitted member holds out its own part

# Dates among the inputs.
backtests: auto # how many; auto is 3 for the default model, and else 0
holidays: null # a country such as US, or one with its region such as DE-BY

# Columns, where their types are not to be detected.
ignore: []
numeric: []
categorical: []
dates: []
text: [] # prose, such as the description of a claim
encoders: [] # your own column encoders, such as [mycolumns.Postcode]
missing: [] # further words or numbers that mark a gap

# The file, where it is ambiguous; null detects it.
encoding: null # such as cp1250
delimiter: null # comma, semicolon, tab, pipe, space, or one character
decimal: null # point or comma
date_order: null # dmy, mdy or ymd
header_row: null # from 1; 0 if there is none
sheet: null # its name, or its place from 1
