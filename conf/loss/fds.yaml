# Feature distribution smoothing (Yang et al. 2021).
_target_: paris_lightning.training.networks.feature_losses.FDS
bin_width: 0.1 # The width of a bin of labels, in standard deviations of the target.
sigma: 2.0 # The standard deviation of the Gaussian kernel that smooths the bins' statistics, in bins.
window: 5 # The width of that kernel, in bins.
momentum: 0.9 # The momentum of those statistics, from epoch to epoch.
