# DenseWeight: the squared error, with less weight where the labels are dense.
_target_: paris_lightning.training.networks.losses.DenseWeight
alpha: 0.9 # How much the weight falls with the density. With 0, all rows count equally.
