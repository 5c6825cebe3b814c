# The default for tables: binned inputs, the Muon optimiser, and cross-fitted members. `auto` follows the number of rows.
kind: tabular
hidden: auto # A list of the widths of the hidden layers.
ensemble_size: auto # The number of members.
batch_size: auto # The rows in each batch.
bins: auto # The number of bins for each numeric input.
epochs: auto # The length of the learning rate's schedule. It is held between 250 and 5,000 steps, and to at most 3.8 million rows.
lr: auto # The learning rate.
weight_decay: 0.15 # The weight decay.
averaging: 30 # Keep a moving average of the weights over this many steps. 0 turns it off.
patience: null # The epochs without improvement before a member stops. With `null`, all stop together once most no longer improve.
min_gain: 0.0 # The share by which the validation MSE must fall to count as an improvement.
lr_drops: 0 # Once all members have stopped, go on at a quarter of the learning rate, this many times.
