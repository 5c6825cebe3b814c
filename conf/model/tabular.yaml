# The default for tables: binned inputs, Muon, and members that each hold out another part of the rows.
kind: tabular
hidden: auto # a list of widths; auto follows the number of rows, here and in the next five
ensemble_size: auto
batch_size: auto
bins: auto # for each number
epochs: auto # the length of the learning rate's schedule, held between 250 and 5,000 steps, and 3.8 million rows
lr: auto
weight_decay: 0.15
averaging: 30 # keep a moving average of the weights over this many steps; 0 is off
patience: null # epochs without improvement before a member stops; null stops all together, once most no longer improve
min_gain: 0.0 # the share by which validation MSE must fall to count as improvement
lr_drops: 0 # once all members have stopped, go on at a quarter of lr, this many times
