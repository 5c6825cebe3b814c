# Label distribution smoothing (Yang et al. 2021).
_target_: paris_lightning.training.networks.losses.LabelSmoothing
bins: 50 # The number of bins in which the labels are counted.
sigma: 2.0 # The standard deviation of the Gaussian kernel that smooths the counts, in bins.
window: 5 # The width of that kernel, in bins.
