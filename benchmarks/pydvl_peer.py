"""pyDVL's side of the scores benchmark. It needs NumPy 1, so it runs in a virtual environment of its own."""

import sys
from pathlib import Path

import numpy as np
import torch
from pydvl.influence.torch import DirectInfluence
from torch.utils.data import DataLoader, TensorDataset

torch.set_num_threads(1)
folder = Path(sys.argv[1])
saved = np.load(folder / "head.npz")
phi, y, v, t = (torch.tensor(saved[name]) for name in ("phi", "y", "v", "t"))
ridge = float(saved["ridge"])
model = torch.nn.Linear(51, 1, bias=False).double()
model.weight.data = torch.linalg.solve(phi.T @ phi + ridge * torch.eye(51), y @ phi)[None]

for _ in sys.stdin:
    influence = DirectInfluence(model, torch.nn.functional.mse_loss, 2 * ridge / len(y))
    influence = influence.fit(DataLoader(TensorDataset(phi, y[:, None]), 4096))
    # Its quickest way to the sum over validation rows: add up their factors, and never form M×N.
    factors = influence.influence_factors(v, t[:, None]).sum(0, keepdim=True)
    np.save(folder / "scores.npy", influence.influences_from_factors(factors, phi, y[:, None])[0].detach().numpy())
    print("done", flush=True)
