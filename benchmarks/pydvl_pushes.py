"""pyDVL's side of attribution.py: its influence functions on each member of our network, averaged.

It inverts the Hessian of all weights by its Nyström sketch. It needs NumPy 1, so it runs in an environment of its own.
"""

import sys
import time

import numpy as np
import torch
from pydvl.influence.torch import NystroemSketchInfluence
from torch.utils.data import DataLoader, TensorDataset

DAMPING, RANK = 0.03, 100
"""The damping scored best of 0.03, 0.3 and 3 on `concrete`."""

torch.set_num_threads(1)
torch.manual_seed(0)
saved = dict(np.load(sys.argv[1]))
x, y = torch.tensor(saved["x"]).float(), torch.tensor(saved["y"]).float()[:, None]
train, queries, pushes, start = x[: len(y)], x[len(y) :], 0, time.process_time()
for member in range(len(saved["weight0"])):
    layers = []
    for depth in range(sum(name.startswith("weight") for name in saved)):
        layer = torch.nn.Linear(*saved[f"weight{depth}"].shape[1:])
        layer.weight.data = torch.tensor(saved[f"weight{depth}"][member].T).float().contiguous()
        layer.bias.data = torch.tensor(saved[f"bias{depth}"][member]).float()
        layers += [layer, torch.nn.ReLU()]
    network = torch.nn.Sequential(*layers[:-1])
    influence = NystroemSketchInfluence(network, torch.nn.functional.mse_loss, DAMPING, RANK)
    influence = influence.fit(DataLoader(TensorDataset(train, y), len(y)))
    # With a label one above its prediction, a query's loss falls by as much as that prediction rises.
    pushes = pushes + influence.influences(queries, network(queries).detach() + 1, train, y).detach().numpy()
np.savez(sys.argv[1], pushes=pushes, seconds=time.process_time() - start)
