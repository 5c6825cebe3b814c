# Your own table. It makes `model=tabular` the default.
defaults: [kind/table, _self_]

_target_: paris_lightning.tables.source.TableSource
path: null # The file: CSV, TSV, USGS RDB, Parquet, ARFF, xlsx, xls or ods.
target: null # The column to predict.
side: auto # Where the target's rare values lie: `low`, `high`, `both`, or `auto` to detect it.
bounds: auto # The range that predictions and intervals keep to: `auto`, `none`, or `[low,high]` with `null` for an open end.

# Columns that describe the label, and are not inputs.
exposure: null # A column to which the mean is proportional, such as the years insured. The target is then modelled as a rate.
censored: null # A column that is 1 where the true value is higher than the label.
weight: null # A column of row weights, for the fit, the calibration and the scores. The audit and SMOGN's networks ignore them.

# Forecasting a series from its own past.
horizon: null # Forecast the target from its own past, this many steps ahead.
series: [] # The columns that tell the series of a panel apart.
known: [] # The columns that are known in advance. All others are read only up to a forecast's origin.
absent: null # Whether the label of a time with no row is `zero` or `missing`. By default it is missing, but a fit asks if in doubt.

# The split: stratified on the target, unless one of the first four is set.
val_path: null # A file of validation rows.
test_path: null # A file of test rows. There is then only one fold.
group: null # A column whose equal values must stay in the same part of the split.
time: null # A column of dates or numbers, to train on the past and test on what follows. A series may have several, as in `[year,week]`.
folds: 5 # The number of test folds.
val_share: auto # The share of the other rows that validate. `auto` is 0.25, but each cross-fitted member holds out its own part.

# Dates among the inputs.
backtests: auto # The number of backtests. With `auto`, a dated table gets 3 if the distribution is learned, and a series gets 1.
holidays: null # Add the public holidays of a country such as `US`, or of a region such as `DE-BY`. It needs the `holidays` extra.

# Columns, where their types are not to be detected.
ignore: [] # The columns to leave out.
numeric: [] # The columns to read as numbers, and never as identifiers, groups, dates or leaks.
categorical: [] # The columns to read as categories. `NA` and `None` are then categories like any other.
dates: [] # The columns to read as dates, even if they hold numbers.
text: [] # The columns to read as prose, if that is not detected.
encoders: [] # Your own column encoders, such as `[mycolumns.Postcode]`. Each column is offered to them first.
missing: [] # Further words or numbers that mean a missing value in any column, such as `[refused,-1]`.

# How the file is written, if that is ambiguous. With null, it is detected.
encoding: null # The code page of a file that is not Unicode, such as `cp1250`.
delimiter: null # The delimiter: `comma`, `semicolon`, `tab`, `pipe`, `space`, or any single character.
decimal: null # The decimal mark: `point` or `comma`.
date_order: null # The order of day, month and year: `dmy`, `mdy` or `ymd`.
header_row: null # The header's row, counted from 1. With 0 there is no header, and the columns are `column1`, `column2` and so on.
sheet: null # The worksheet's name, or its position counted from 1.
