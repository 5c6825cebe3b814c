from torch import nn


class Net(nn.Sequential):
    def __init__(self, n_inputs):
        super().__init__(nn.Linear(n_inputs, 6), nn.Tanh(), nn.Linear(6, 1))
