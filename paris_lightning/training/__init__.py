"""The network, its losses, and the cycles of training and pruning."""
