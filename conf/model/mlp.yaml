# The paper's network. On tables, a size of `auto` follows the number of rows.
hidden: [100, 100, 50] # The widths of the hidden layers.
ensemble_size: ${oc.select:tuned.mlp.ensemble_size,20} # The number of members.
lr: ${oc.select:tuned.mlp.lr,0.002} # The learning rate.
batch_size: ${oc.select:tuned.mlp.batch_size,256} # The rows in each batch.
patience: ${oc.select:tuned.mlp.patience,8} # The epochs without improvement before a member stops.
min_gain: ${oc.select:tuned.mlp.min_gain,0.0} # The share by which the validation MSE must fall to count as an improvement.
averaging: ${oc.select:tuned.mlp.averaging,0} # Keep a moving average of the weights over this many steps. 0 turns it off.
lr_drops: ${oc.select:tuned.mlp.lr_drops,0} # Once all members have stopped, go on at a quarter of the learning rate, this many times.
