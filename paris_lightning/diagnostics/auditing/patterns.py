"""Models of two systematic faults: a bad batch, and a drift of nearly every label.

A model trained on the labels learns such a fault, so its residuals do not show it. Its bias on trusted rows does.
All targets here are standardised.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from paris_lightning.basics.ridge import solve_ridge

MAX_ROWS = 8000
MAX_TRUSTED_ROWS = 1000
MAX_INPUTS = 60
TRUSTED_WEIGHT = 12.0
"""The weight of a trusted row in the likelihood. With less, the mixture would fit the others' uneven noise."""
LBFGS_STEPS = 60
KERNELS = ("linear", "quadratic", "wide", "narrow")
SIGNAL_TO_NOISE_RATIOS = np.geomspace(0.003, 1000, 18)
"""The drift's Gaussian process is tried with each of the `KERNELS` at each of these ratios of variances."""
CHUNK_ROWS = 4096


@dataclass(frozen=True)
class RankTransform:
    """Maps inputs to their ranks, scaled to a standard deviation of 1, so that no outlier matters.

    An input with two values keeps two values. Of a wide table, only `MAX_INPUTS` columns that vary are used.
    """

    columns: np.ndarray
    quantiles: np.ndarray
    """A sorted sample of each used column, with shape (columns, sampled rows)."""
    is_partial: bool = False
    """Whether more columns hold measurements than are used, as in embeddings."""

    @classmethod
    def fit(cls, x: np.ndarray) -> "RankTransform":
        sample = x[:: len(x) // MAX_ROWS + 1]
        spreads = sample.std(0).clip(max=0.5)  # all columns that vary enough tie, and so keep their order
        columns = np.argsort(-spreads, kind="stable")[:MAX_INPUTS]
        measurements = sum(len(np.unique(column[:500])) > 2 for column in sample.T)
        quantiles = np.sort(sample[:, columns], axis=0).T
        return cls(columns, quantiles, is_partial=measurements > MAX_INPUTS)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        midranks = []
        for reference, column in zip(self.quantiles, x[:, self.columns].T, strict=True):
            below = np.searchsorted(reference, column, "left")
            up_to = np.searchsorted(reference, column, "right")
            midranks.append((below + up_to) / 2)
        return standardise_ranks(np.column_stack(midranks) / self.quantiles.shape[1])


def standardise_ranks(ranks: np.ndarray) -> np.ndarray:
    """Scale ranks that are uniform from 0 to 1 to a mean of 0 and a variance of 1, in single precision."""
    return (12**0.5 * (ranks - 0.5)).astype(np.float32)


@dataclass(frozen=True)
class Residuals:
    """For each row, its inputs, the prediction of a model trained on all labels, and the label less that prediction."""

    inputs: np.ndarray
    """The inputs after `RankTransform`."""
    predictions: np.ndarray
    residuals: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Residuals":
        return Residuals(self.inputs[rows], self.predictions[rows], self.residuals[rows])

    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        return torch.tensor(self.inputs), torch.tensor(self.predictions).float(), torch.tensor(self.residuals).float()


@dataclass(frozen=True)
class BatchModel:
    """A two-component mixture: at inputs x, a share g(x) of the labels is off by one common `shift`.

      g(x) = p · sigmoid(a·x + b·(x² - 1) + c), where x are the ranked inputs.

    A model of these labels is biased by shift · g(x), which the trusted rows show. Its residuals have two peaks:
    at -shift · g(x) for true labels, and at shift · (1 - g(x)) for shifted ones.
    """

    gate: Tensor
    """The coefficients a of the ranks, followed by the coefficients b of their squares."""
    scalars: Tensor
    """The shift, c and logit(p); then the noise's log scale, that scale's trend, its skew and its centre."""

    @property
    def shift(self) -> float:
        return float(self.scalars[0])

    @classmethod
    def fit(cls, rows: Residuals, trusted: Residuals, suspicion: np.ndarray) -> "BatchModel":
        """The likelier of the fits that start from a positive and from a negative shift.

        On a skewed target, the rows that deletion ranks first often have residuals of the other sign than the batch.
        """
        fits = [cls.start(rows, suspicion, sign).refit(rows, trusted) for sign in (1.0, -1.0)]
        sample = _sample(rows).tensors()
        return min(fits, key=lambda fit: float(fit._loss(sample, trusted.tensors())))

    @classmethod
    def start(cls, rows: Residuals, suspicion: np.ndarray, sign: float) -> "BatchModel":
        """Guess starting values from `suspicion`, the ranking by exact deletion, for a shift of this `sign`.

        The residuals of the top 8% give the shift. A ridge regression of the ranking on the inputs gives the gate,
        which starts open for a fifth of the rows.
        """
        top_ranked = suspicion >= np.quantile(suspicion, 0.92)
        typical_residual = np.median(np.abs(rows.residuals[top_ranked]))
        shift = sign * np.clip(2 * typical_residual, 0.3, 1.5)

        response = suspicion * (sign * rows.residuals > 0)
        x = rows.inputs - rows.inputs.mean(0)
        slopes = solve_ridge(x, response, penalty=0.05 * len(x))
        slopes *= 3 / ((x @ slopes).std() or 1)
        intercept = -np.quantile(rows.inputs @ slopes, 0.8)
        gate = np.concatenate([slopes, np.zeros_like(slopes)])

        share_logit = 0.5
        spread = np.median(np.abs(rows.residuals)) + 1e-3
        log_scale = np.log(1.3 * spread)
        trend = skew = centre = 0
        scalars = [shift, intercept, share_logit, log_scale, trend, skew, centre]
        return cls(torch.tensor(gate).float(), torch.tensor(scalars).float())

    def refit(self, rows: Residuals, trusted: Residuals) -> "BatchModel":
        """Maximise the penalised likelihood by L-BFGS, with the `trusted` rows known to be true.

        If the fit diverges, this model is returned unchanged.
        """
        row_tensors = _sample(rows).tensors()
        trusted_tensors = trusted.tensors()
        batch = BatchModel(self.gate.clone().requires_grad_(), self.scalars.clone().requires_grad_())
        optimiser = torch.optim.LBFGS(
            [batch.gate, batch.scalars], max_iter=LBFGS_STEPS, history_size=10, line_search_fn="strong_wolfe"
        )

        def objective() -> Tensor:
            optimiser.zero_grad()
            loss = batch._loss(row_tensors, trusted_tensors)
            loss.backward()
            return loss

        with torch.enable_grad():
            optimiser.step(objective)
        if not batch.scalars.isfinite().all():
            return self
        return BatchModel(batch.gate.detach(), batch.scalars.detach())

    def _loss(self, rows: tuple[Tensor, Tensor, Tensor], trusted: tuple[Tensor, Tensor, Tensor]) -> Tensor:
        """The penalised negative log-likelihood, divided by the number of `rows`."""
        linear, quadratic = self.gate.chunk(2)
        likelihood = torch.logaddexp(*self._log_likelihoods(*rows)).sum()
        trusted_likelihood = self._log_likelihoods(*trusted, conditional=True)[0].sum()
        share_logit = self.scalars[2]
        penalty = 0.05 * linear.square().sum() + 2 * quadratic.square().sum() + 0.1 * share_logit**2
        return (penalty - (likelihood + TRUSTED_WEIGHT * trusted_likelihood)) / len(rows[0])

    def _share(self, inputs: Tensor) -> Tensor:
        """g(x) for each row."""
        linear, quadratic = self.gate.chunk(2)
        intercept = self.scalars[1]
        share_logit = self.scalars[2]
        region = torch.sigmoid(inputs @ linear + (inputs.square() - 1) @ quadratic + intercept)
        return (region * torch.sigmoid(share_logit)).clamp(1e-9, 1 - 1e-6)

    def _log_likelihoods(
        self, inputs: Tensor, predictions: Tensor, residuals: Tensor, conditional: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Each residual's log-likelihood as a true label, and as a shifted one.

        They include the log priors, log(1 - g) and log g, unless `conditional` is set.
        """
        shift, _, _, log_scale, trend, skew, centre = self.scalars
        share = self._share(inputs)
        unbiased_predictions = (predictions - shift * share).clamp(-2, 2)
        log_scale = (log_scale + trend * unbiased_predictions).clamp(-6, 3)

        def log_density(errors: Tensor) -> Tensor:
            """Student's t with 4 degrees of freedom, wider on one side."""
            errors = errors / log_scale.exp() - centre
            errors = errors * torch.exp(-skew.clamp(-2, 2) * errors.sign())
            return -2.5 * torch.log1p(errors.square() / 4) - log_scale - skew.clamp(-2, 2).cosh().log()

        true = log_density(residuals + shift * share)
        shifted = log_density(residuals + shift * (share - 1))
        if conditional:
            return true, shifted
        return true + torch.log1p(-share), shifted + share.log()

    def bias(self, rows: Residuals) -> np.ndarray:
        """How much too high each prediction is: shift · g(x)."""
        return self.shift * self._share(torch.tensor(rows.inputs)).double().numpy()

    def log_odds(self, rows: Residuals) -> np.ndarray:
        """The posterior log-odds that each label is shifted."""
        true, shifted = self._log_likelihoods(*rows.tensors())
        return (shifted - true).double().numpy()


@dataclass(frozen=True)
class DriftModel:
    """The predictions' bias as a smooth function of the inputs: a Gaussian process of the trusted rows' residuals."""

    points: np.ndarray
    """The trusted rows, as the kernel takes them."""
    kernel: str
    duals: np.ndarray
    """The weight of each point's kernel in the posterior mean."""
    leave_one_out: np.ndarray
    """The bias at each trusted row, fitted without it."""

    @classmethod
    def fit(cls, trusted: Residuals, noise_scale: np.ndarray) -> "DriftModel":
        """Fit to the trusted rows, choosing the kernel and the signal variance by marginal likelihood.

        `noise_scale` is each row's noise, up to a common factor. Gross residuals are clipped first.
        """
        trusted = trusted[:MAX_TRUSTED_ROWS]
        noise_scale = noise_scale[:MAX_TRUSTED_ROWS]
        points = _kernel_inputs(trusted)
        biases = -trusted.residuals / noise_scale
        limit = 8 * np.median(np.abs(biases)) + np.quantile(np.abs(biases), 0.9)
        biases = biases.clip(-limit, limit)

        # In the kernel's eigenbasis the covariance is diagonal, so each signal variance costs little to try.
        candidates = []
        for kernel in KERNELS:
            gram = _kernel(kernel, points, points) / np.outer(noise_scale, noise_scale)
            eigenvalues, eigenvectors = np.linalg.eigh(gram)
            squares = (biases @ eigenvectors) ** 2
            for signal_variance in SIGNAL_TO_NOISE_RATIOS / eigenvalues.mean():
                variances = 1 + signal_variance * eigenvalues.clip(0)
                misfit = np.sum(squares / variances) + 1e-300
                deviance = len(biases) * np.log(misfit) + np.log(variances).sum()
                candidates.append((deviance, kernel, signal_variance, eigenvectors, variances))
        _, kernel, signal_variance, eigenvectors, variances = min(candidates, key=lambda candidate: candidate[0])

        duals = eigenvectors @ (biases @ eigenvectors / variances)
        precision_diagonal = eigenvectors**2 @ (1 / variances)
        leave_one_out = (biases - duals / precision_diagonal) * noise_scale
        return cls(points, kernel, signal_variance * duals / noise_scale, leave_one_out)

    def bias(self, rows: Residuals) -> np.ndarray:
        """How much too high each prediction is, as the posterior mean."""
        parts = np.array_split(_kernel_inputs(rows), len(rows.inputs) // CHUNK_ROWS + 1)
        return np.concatenate([_kernel(self.kernel, part, self.points) @ self.duals for part in parts])


def _sample(rows: Residuals) -> Residuals:
    return rows[:: len(rows.residuals) // MAX_ROWS + 1]


def _kernel_inputs(rows: Residuals) -> np.ndarray:
    """The ranked inputs and then the prediction, weighted as a few inputs: an instrument may err by its own reading."""
    return np.column_stack([rows.inputs / rows.inputs.shape[1] ** 0.5, 0.3 * rows.predictions.clip(-4, 4)])


def _kernel(kind: str, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The kernel matrix (len(one), len(other)). "wide" and "narrow" are Gaussian kernels."""
    products = one @ other.T
    if kind == "linear":
        return 0.3 + products
    if kind == "quadratic":
        return 0.1 + 0.3 * products + products**2
    squared_distances = (one**2).sum(1)[:, None] + (other**2).sum(1) - 2 * products
    decay = 0.25 if kind == "wide" else 1.0
    return np.exp(-squared_distances.clip(0) * decay)
