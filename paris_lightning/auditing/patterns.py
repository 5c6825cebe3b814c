"""Two faults that a model learns, so that no residual shows them: a bad batch, and a drift of nearly every label.

Targets here are standardised. `residuals` are labels less the predictions of a model of all the labels.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

MOST_ROWS, MOST_TRUSTED, MOST_INPUTS = 8000, 1000, 60
TRUSTED_WEIGHT = 12.0
"""A trusted row counts so many times, lest the mixture spend itself on uneven noise in the many others."""


@dataclass(frozen=True)
class Ranks:
    """Inputs as their ranks, of deviation 1, so that no outlier matters. Those with two values stay as they are."""

    columns: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray) -> "Ranks":
        sample = x[:: len(x) // MOST_ROWS + 1]
        columns = np.argsort(-sample.std(0).clip(max=0.5), kind="stable")[:MOST_INPUTS]
        return cls(columns, np.sort(sample[:, columns], axis=0).T)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(self.quantiles, x[:, self.columns].T, strict=True)
        ranks = [np.searchsorted(known, own) + np.searchsorted(known, own, "right") for known, own in pairs]
        return (12**0.5 * (np.column_stack(ranks) / (2 * self.quantiles.shape[1]) - 0.5)).astype(np.float32)


@dataclass(frozen=True)
class Evidence:
    inputs: np.ndarray
    """As `Ranks` gives them."""
    predictions: np.ndarray
    residuals: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Evidence":
        return Evidence(self.inputs[rows], self.predictions[rows], self.residuals[rows])

    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        return torch.tensor(self.inputs), torch.tensor(self.predictions).float(), torch.tensor(self.residuals).float()


@dataclass(frozen=True)
class Batch:
    """In some region of the inputs, a share g(x) of the labels is off by one `shift`.

    The model has then learned shift·g(x) too much, which the trusted rows show, and the residuals there have two peaks.
    """

    gate: Tensor
    """g(x) is a share times the logistic of these, applied to the ranks and their squares."""
    rest: Tensor
    """The shift, the gate's bias, the share's logit; and the noise's log scale, its trend, its skew and its centre."""

    @property
    def shift(self) -> float:
        return float(self.rest[0])

    @classmethod
    def start(cls, rows: Evidence, suspicion: np.ndarray) -> "Batch":
        """From a ranking by exact deletion: its first rows give the shift, and a linear fit to it gives the region."""
        first = suspicion >= np.quantile(suspicion, 0.92)
        sign = np.sign(np.median(rows.residuals[first])) or 1.0
        wanted = suspicion * (sign * rows.residuals > 0)
        x = rows.inputs - rows.inputs.mean(0)
        slopes = np.linalg.solve(x.T @ x + 0.05 * len(x) * np.eye(x.shape[1]), x.T @ wanted)
        slopes *= 3 / ((x @ slopes).std() or 1)
        spread, bias = np.median(np.abs(rows.residuals)) + 1e-3, -np.quantile(rows.inputs @ slopes, 0.8)
        shift = sign * np.clip(2 * np.median(np.abs(rows.residuals[first])), 0.3, 1.5)
        gate, rest = np.r_[slopes, 0 * slopes], [shift, bias, 0.5, np.log(1.3 * spread), 0, 0, 0]
        return cls(torch.tensor(gate).float(), torch.tensor(rest).float())

    def refitted(self, rows: Evidence, trusted: Evidence, steps: int = 60) -> "Batch":
        """By maximum likelihood."""
        own, checked = rows[:: len(rows.residuals) // MOST_ROWS + 1].tensors(), trusted.tensors()
        batch = Batch(self.gate.clone().requires_grad_(), self.rest.clone().requires_grad_())
        optimiser = torch.optim.LBFGS(
            [batch.gate, batch.rest], max_iter=steps, history_size=10, line_search_fn="strong_wolfe"
        )

        def misfit() -> Tensor:
            optimiser.zero_grad()
            straight, bent = batch.gate.chunk(2)
            fit = (
                torch.logaddexp(*batch._logs(*own)).sum() + TRUSTED_WEIGHT * batch._logs(*checked, given=True)[0].sum()
            )
            loss = (0.05 * straight.square().sum() + 2 * bent.square().sum() + 0.1 * batch.rest[2] ** 2 - fit) / len(
                own[0]
            )
            loss.backward()
            return loss

        with torch.enable_grad():
            optimiser.step(misfit)
        return Batch(batch.gate.detach(), batch.rest.detach()) if batch.rest.isfinite().all() else self

    def _share(self, inputs: Tensor) -> Tensor:
        straight, bent = self.gate.chunk(2)
        region = torch.sigmoid(inputs @ straight + (inputs.square() - 1) @ bent + self.rest[1])
        return (region * torch.sigmoid(self.rest[2])).clamp(1e-9, 1 - 1e-6)

    def _logs(
        self, inputs: Tensor, predictions: Tensor, residuals: Tensor, given: bool = False
    ) -> tuple[Tensor, Tensor]:
        """The log-likelihoods of a true and of a shifted label; with their chances, unless that is `given`."""
        shift, _, _, log_scale, trend, skew, centre = self.rest
        share = self._share(inputs)
        log_scale = (log_scale + trend * (predictions - shift * share).clamp(-2, 2)).clamp(-6, 3)

        def density(errors: Tensor) -> Tensor:  # Student's t with 4 degrees of freedom, wider on one side
            errors = errors / log_scale.exp() - centre
            errors = errors * torch.exp(-skew.clamp(-2, 2) * errors.sign())
            return -2.5 * torch.log1p(errors.square() / 4) - log_scale - skew.clamp(-2, 2).cosh().log()

        true, shifted = density(residuals + shift * share), density(residuals + shift * (share - 1))
        return (true, shifted) if given else (true + torch.log1p(-share), shifted + share.log())

    def excess(self, rows: Evidence) -> np.ndarray:
        """How much too high the model's predictions are."""
        return self.shift * self._share(torch.tensor(rows.inputs)).double().numpy()

    def log_odds(self, rows: Evidence) -> np.ndarray:
        true, shifted = self._logs(*rows.tensors())
        return (shifted - true).double().numpy()


@dataclass(frozen=True)
class Drift:
    """The model's excess as a smooth function of the inputs: a Gaussian process of the trusted rows' residuals."""

    points: np.ndarray
    kernel: str
    duals: np.ndarray
    left_out: np.ndarray
    """The excess at each trusted row, fitted without it."""

    @classmethod
    def fit(cls, trusted: Evidence, usual: np.ndarray) -> "Drift":
        """`usual` is the size of each row's noise, up to one factor. The likeliest kernel and strength are taken."""
        trusted, usual, candidates = trusted[:MOST_TRUSTED], usual[:MOST_TRUSTED], []
        points, scaled = _points(trusted), -trusted.residuals / usual
        limit = 8 * np.median(np.abs(scaled)) + np.quantile(np.abs(scaled), 0.9)
        scaled = scaled.clip(-limit, limit)
        for kernel in ("straight", "square", "wide", "narrow"):
            values, vectors = np.linalg.eigh(_kernel(kernel, points, points) / np.outer(usual, usual))
            for strength in np.geomspace(0.003, 1000, 18) / values.mean():
                variances = 1 + strength * values.clip(0)
                misfit = (
                    len(scaled) * np.log(np.sum((scaled @ vectors) ** 2 / variances) + 1e-300) + np.log(variances).sum()
                )
                candidates.append((misfit, kernel, strength, vectors, variances))
        _, kernel, strength, vectors, variances = min(candidates, key=lambda candidate: candidate[0])
        duals = vectors @ (scaled @ vectors / variances)
        return cls(points, kernel, strength * duals / usual, (scaled - duals / (vectors**2 @ (1 / variances))) * usual)

    def excess(self, rows: Evidence) -> np.ndarray:
        parts = np.array_split(_points(rows), len(rows.inputs) // 4096 + 1)
        return np.concatenate([_kernel(self.kernel, part, self.points) @ self.duals for part in parts])


def _points(rows: Evidence) -> np.ndarray:
    """The prediction is last, and counts as much as a few inputs: an instrument may err by its own reading."""
    return np.column_stack([rows.inputs / rows.inputs.shape[1] ** 0.5, 0.3 * rows.predictions.clip(-4, 4)])


def _kernel(kind: str, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    products = one @ other.T
    if kind in ("straight", "square"):
        return 0.3 + products if kind == "straight" else 0.1 + 0.3 * products + products**2
    squares = (one**2).sum(1)[:, None] + (other**2).sum(1) - 2 * products
    return np.exp(-squares.clip(0) * (0.25 if kind == "wide" else 1.0))
