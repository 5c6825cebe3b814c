_target_: paris_lightning.training.networks.losses.LabelSmoothing
bins: 50
sigma: 2.0 # of the Gaussian that smooths the counts, in bins
window: 5 # its width, in bins
