"""The losses that `loss=` picks. Each gives its slope dLoss/dOutput, which is all that the backward pass needs."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.basics.own_code import build_callable
from paris_lightning.basics.phrases import listed
from paris_lightning.basics.tails import dense_weights
from paris_lightning.errors import UserError, number, whole
from paris_lightning.training.networks.objectives import Objective, OwnObjective

Criterion = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
"""From outputs and targets (members, rows) and those members' numbers, to each row's loss and its slope."""
TINY = 1e-30
"""The floor of a divisor that may be 0."""
MIN_LOG_PROBABILITY = -60
"""Lower ones would give denormal numbers, which are slow."""


def to_widest_float(values: Tensor) -> Tensor:
    """Cast to float64, or to float32 on Apple's MPS, which has no float64."""
    return values.float() if values.device.type == "mps" else values.double()


def differentiate(loss: Callable[[Tensor, Tensor], Tensor], outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Return each row's `loss(outputs, targets)`, and its slope by autograd."""
    with torch.enable_grad():
        outputs = outputs.detach().requires_grad_()
        losses = loss(outputs, targets)
        (slopes,) = torch.autograd.grad(losses.sum(), outputs)
    return losses.detach(), slopes


class MSE:
    """The squared error. The other losses change some of its parts."""

    estimates_mean = True
    """Whether RMSE is a fair judge of its predictions. It is not for a quantile."""

    def row_weights(self, targets: np.ndarray) -> np.ndarray | None:
        """Weights fitted once, before any pruning. They also weight the ridge head."""
        return None

    def batch_weights(self, squared_errors: Tensor) -> Tensor | None:
        """Weights that exist only within a batch and carry no gradient, for errors of shape (members, rows)."""
        return None

    def criterion(self, members: int) -> Criterion:
        """The criterion for one fit. A loss that has parameters to learn keeps them in it."""
        return self._with_slopes

    def objective(self, members: int, lr: float) -> Objective | None:
        """What trains in place of the criterion, if the loss reads the features or has parameters of the user's."""
        return None

    def _with_slopes(self, outputs: Tensor, targets: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        errors = outputs - targets
        weights = self.batch_weights(errors * errors)
        weighted = errors if weights is None else errors * weights
        return weighted * errors, 2 * weighted

    def judged(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The validation loss of each element, on which members stop early."""
        return to_widest_float(outputs - targets).square()


class DenseWeight(MSE):
    """Rare targets weigh more: max(1 - α·density, 1e-6), divided by its mean."""

    def __init__(self, *, alpha: float) -> None:
        self.alpha = number("alpha", alpha, zero=True)

    def row_weights(self, targets: np.ndarray) -> np.ndarray:
        return dense_weights(targets, targets, self.alpha)


class LabelSmoothing(MSE):
    """Label distribution smoothing (Yang et al. 2021): a row weighs 1/√count, divided by its mean.

    The targets are counted in equal `bins`, and the counts smoothed by a Gaussian of `sigma` bins, `window` wide.
    """

    def __init__(self, *, bins: int, sigma: float, window: int) -> None:
        self.bins = whole("bins", bins)
        self.sigma = number("sigma", sigma)
        self.window = whole("window", window)

    def row_weights(self, targets: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter1d

        inner_edges = np.histogram_bin_edges(targets, self.bins)[1:-1]
        places = np.digitize(targets, inner_edges)
        counts = np.bincount(places, minlength=self.bins).astype(float)
        smooth_counts = gaussian_filter1d(counts, self.sigma, mode="constant", radius=self.window // 2)
        weights = smooth_counts[places] ** -0.5
        return weights / weights.mean()


class Focal(MSE):
    """Hard rows weigh more: α·n^γ, where n is the squared error scaled to [0, 1] in a member's batch."""

    def __init__(self, *, alpha: float, gamma: float) -> None:
        self.alpha = number("alpha", alpha)
        self.gamma = number("gamma", gamma, zero=True)

    def batch_weights(self, squared_errors: Tensor) -> Tensor:
        low, high = squared_errors.aminmax(dim=1, keepdim=True)
        hardness = (squared_errors - low) / (high - low).clamp_min(TINY)
        return self.alpha * hardness**self.gamma


class Huber(MSE):
    """err²/2 up to δ, and linear beyond."""

    def __init__(self, *, delta: float) -> None:
        self.delta = number("delta", delta)

    def _with_slopes(self, outputs: Tensor, targets: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        errors = outputs - targets
        slopes = errors.clamp(-self.delta, self.delta)
        return slopes * (errors - slopes / 2), slopes


class BalancedMSE(MSE):
    """Balanced MSE (Ren et al. 2022): a cross-entropy in which each row must pick its own target out of the batch.

    The logits are -(ŷ_i - y_j)²/2σ², and the loss is multiplied by 2σ², which carries no gradient.
    Each member learns log σ by Adam at the rate `sigma_lr`, starting from `sigma`.
    """

    def __init__(self, *, sigma: float, sigma_lr: float) -> None:
        self.sigma = number("sigma", sigma)
        self.sigma_lr = number("sigma_lr", sigma_lr, zero=True)

    def criterion(self, members: int) -> Criterion:
        log_sigma = torch.full((members,), self.sigma).log()
        gradient = torch.zeros(members)
        log_sigma.grad = gradient
        optimiser = torch.optim.Adam([log_sigma], self.sigma_lr, fused=True)

        def with_slopes(outputs: Tensor, targets: Tensor, active: Tensor) -> tuple[Tensor, Tensor]:
            active = active.cpu()
            variance = (2 * log_sigma[active]).exp().to(outputs)
            twice_variance = 2 * variance[:, None]
            squares = (outputs[:, :, None] - targets[:, None]).square_()  # (members, outputs, targets)
            log_probabilities = (squares / -twice_variance[:, :, None]).log_softmax(2)
            probabilities = log_probabilities.clamp_min(MIN_LOG_PROBABILITY).exp_()

            expected_squares = (probabilities * squares).sum(2)
            own_squares = squares.diagonal(dim1=1, dim2=2)
            gradient[active] = 2 * (expected_squares - own_squares).mean(1).to(gradient)
            optimiser.step()

            losses = -twice_variance * log_probabilities.diagonal(dim1=1, dim2=2)
            expected_targets = (probabilities * targets[:, None]).sum(2)
            return losses, 2 * (expected_targets - targets)

        return with_slopes


class Custom(MSE):
    """Any differentiable `function(prediction, target)` of standardised targets, with one loss for each element.

    It may be given as the keys that build it: a class, or a function with its further arguments. If it has an argument
    `features`, it gets the penultimate ones (rows, width), may return the batch's mean, and is judged by the squared
    error. The parameters of an `nn.Module` are trained. Validation uses their first values, so that all epochs are
    held to one measure.
    """

    def __init__(self, *, function: Callable[..., Tensor] | Mapping[str, Any]) -> None:
        if not callable(function):
            function = build_callable("loss.function", function, 2)
        self.function: Any = function
        self.reads_features = _takes_features(self.function)
        self.estimates_mean = self.reads_features
        if not self.reads_features:  # one that does cannot be tried yet: only the network knows their width
            self._check()

    def objective(self, members: int, lr: float) -> Objective | None:
        if self.reads_features or _trainable_names(self.function):
            return OwnObjective(self.function, self.reads_features, members, lr)
        return None

    def _check(self) -> None:
        """Try the function on three rows, so that a mistake in it shows before any training."""
        prediction = torch.linspace(-1, 1, 3, requires_grad=True)
        try:
            losses = self.function(prediction, torch.zeros(3))
        except TypeError as error:
            raise UserError(f"loss.function cannot be called as f(prediction, target): {error}") from None
        if not isinstance(losses, Tensor) or losses.shape != (3,):
            raise UserError(
                "loss.function must give one loss for each element. Leave out the mean; "
                "for a loss of torch's, add +loss.function.reduction=none"
            )
        if not losses.requires_grad:
            raise UserError("loss.function has no gradient. Compute it from the prediction with torch's functions")

    def _with_slopes(self, outputs: Tensor, targets: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        return differentiate(self.judged, outputs, targets)

    def judged(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Each member's rows go to the function on their own, since it may compare the rows of a batch.

        This function keeps its initial parameters, since only copies train. So all epochs are held to one measure.
        """
        if self.reads_features:
            return super().judged(outputs, targets)
        function = self.function.to(outputs) if isinstance(self.function, nn.Module) else self.function
        targets = targets.to(outputs).expand_as(outputs)
        return torch.stack([function(output, target) for output, target in zip(outputs, targets, strict=True)])


def _takes_features(function: Any) -> bool:
    try:
        return "features" in inspect.signature(getattr(function, "forward", function)).parameters
    except (TypeError, ValueError):  # a builtin has no signature, and `_check` refuses what cannot be called
        return False


def _trainable_names(function: Any) -> list[str]:
    parameters = function.named_parameters() if isinstance(function, nn.Module) else ()
    return [name for name, parameter in parameters if parameter.requires_grad]


def warn_of_parameters(function: Any) -> None:
    """Warn if the loss has trainable parameters. Call it where they would keep their initial values."""
    names = _trainable_names(function)
    if names:
        warnings.warn(
            f"{type(function).__name__} has parameters that will not train: {listed(names)}. Make them buffers",
            stacklevel=3,
        )
