_target_: paris_lightning.training.networks.feature_losses.ConR
weight: 0.03 # of the penalty, beside the squared error of standardised targets
window: 0.1 # labels or predictions within so many standard deviations are alike
temperature: 0.2
push: 0.16 # how fast a negative's weight grows with its label's distance
rows: 128 # of each batch, are compared
