# A focal loss: the squared error, with more weight on the largest errors of a batch.
_target_: paris_lightning.training.networks.losses.Focal
alpha: 1.0 # A factor on the loss, which Adam undoes.
gamma: 0.25 # The exponent of the weight. With 0, all rows count equally.
