_target_: paris_lightning.data.table.Table
path: null
target: null
side: auto
folds: 5
val_share: 0.25
