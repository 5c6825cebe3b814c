hidden: [100, 100, 50]
ensemble_size: 20
lr: 0.002
batch_size: 256
patience: 8 # epochs without improvement before a member stops
min_gain: 0.0 # the share by which validation MSE must fall to count as improvement
averaging: 0 # keep a moving average of the weights over this many steps; 0 is off
lr_drops: 0 # once all members have stopped, go on at a quarter of lr, this many times
