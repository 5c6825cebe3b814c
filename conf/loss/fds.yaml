_target_: paris_lightning.training.networks.feature_losses.FDS
bin_width: 0.1 # in standard deviations of the target
sigma: 2.0 # of the Gaussian that smooths the bins' statistics, in bins
window: 5 # its width, in bins
momentum: 0.9 # of those statistics, from epoch to epoch
