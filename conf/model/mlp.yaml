# The paper's network. After each comma stands the default; tuned/table.yaml has those for tables.
hidden: [100, 100, 50]
ensemble_size: ${oc.select:tuned.mlp.ensemble_size,20}
lr: ${oc.select:tuned.mlp.lr,0.002}
batch_size: ${oc.select:tuned.mlp.batch_size,256}
patience: ${oc.select:tuned.mlp.patience,8} # epochs without improvement before a member stops
min_gain: ${oc.select:tuned.mlp.min_gain,0.0} # the share by which validation MSE must fall to count as improvement
averaging: ${oc.select:tuned.mlp.averaging,0} # keep a moving average of the weights over this many steps; 0 is off
lr_drops: ${oc.select:tuned.mlp.lr_drops,0} # once all members have stopped, go on at a quarter of lr, this many times
