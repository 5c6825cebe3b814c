"""RankSim, ConR and FDS: the squared error, with a regulariser or a calibration of the penultimate features.

Their papers use labels in years. Here every distance between labels is in standard deviations of the target.
"""

import torch
from torch import Tensor
from torch.nn import functional

from paris_lightning.errors import number, share, whole
from paris_lightning.training.networks.losses import MSE, TINY
from paris_lightning.training.networks.objectives import Objective

FDS_REACH = 5.0
"""FDS's bins cover so many standard deviations on each side. The outermost also hold all labels beyond."""
FDS_MAX_FACTOR = 10.0
"""It changes a feature's variance by at most this factor, as its authors' code does."""
MAX_EXPONENT = 30
"""It keeps ConR's weights finite in float32."""


def _pairwise_distances(values: Tensor) -> Tensor:
    """|a - b| for each pair of a member's values, from shape (members, rows) to (members, rows, rows)."""
    return (values[:, :, None] - values[:, None]).abs()


class Regulariser(MSE, Objective):
    """The squared error, plus `weight` times a `penalty` on the first `rows` of each member's shuffled batch."""

    def __init__(self, *, weight: float, rows: int) -> None:
        self.weight = number("weight", weight, zero=True)
        self.rows = whole("rows", rows, 2)

    def objective(self, members: int, lr: float) -> Objective:
        return self

    def losses(self, outputs: Tensor, targets: Tensor, features: Tensor, members: Tensor) -> Tensor:
        first = slice(self.rows)
        directions = functional.normalize(features[:, first], dim=2)
        cosines = directions @ directions.mT
        penalties = self.penalty(cosines, targets[:, first], outputs[:, first].detach())
        return (outputs - targets).square() + self.weight * penalties[:, None]

    def penalty(self, cosines: Tensor, targets: Tensor, outputs: Tensor) -> Tensor:
        """One number for each member, from the cosines between its rows' features (members, rows, rows)."""
        raise NotImplementedError


class RankSim(Regulariser):
    """RankSim (Gong et al. 2022): a row's neighbours should rank alike by their features and by their labels.

    Over n rows with distinct labels, the penalty is the mean over i and j of d_ij², where
    d_i = (rank(cos(z_i, z)) - rank(-|y_i - y|)) / n, and the largest value has the first rank. A rank has no gradient,
    so that of Σ_j d_ij² by the cosines a is taken as (rank(a + 2λ·d_i) - rank(a)) / nλ, with λ = `interpolation`.
    """

    def __init__(self, *, interpolation: float, **regulariser: float) -> None:
        super().__init__(**regulariser)  # type: ignore[arg-type]
        self.interpolation = number("interpolation", interpolation)

    def penalty(self, cosines: Tensor, targets: Tensor, outputs: Tensor) -> Tensor:
        distances = _pairwise_distances(targets)
        is_repeat = (distances == 0).tril(-1).any(2)  # an earlier row has the same label
        is_pair = ~is_repeat[:, :, None] & ~is_repeat[:, None]
        count = (~is_repeat).sum(1)[:, None, None]

        def rank(values: Tensor) -> Tensor:
            repeats_last = values.masked_fill(is_repeat[:, None], -torch.inf)
            order = repeats_last.argsort(dim=2, descending=True, stable=True)
            places = torch.arange(order.shape[2]).to(values).expand_as(values)
            ranks = torch.empty_like(values).scatter_(2, order, places)
            return ranks * is_pair / count

        fixed = cosines.detach()
        ranks = rank(fixed)
        differences = ranks - rank(-distances)
        slopes = (rank(fixed + 2 * self.interpolation * differences) - ranks) / self.interpolation
        gradient_term = slopes * (cosines - fixed)  # its value is 0, and its gradient is `slopes`
        return ((differences.square() + gradient_term) / count**2).sum((1, 2))


class ConR(Regulariser):
    """ConR (Keramati et al. 2024): push apart the features of rows with like predictions and unlike labels.

    Row i's positives P have labels within `window` of its own. Its negatives Q do not, but their predictions are
    within it. With s = cos(z_i, z) / `temperature`, a row that has both kinds adds

        mean over p in P of  -log( exp(s_p) / (Σ_P exp(s) + Σ_Q exp(`push`·|y_i - y_q|)·exp(s_q)) )

    and the penalty is the mean over all rows.
    """

    def __init__(self, *, window: float, temperature: float, push: float, **regulariser: float) -> None:
        super().__init__(**regulariser)  # type: ignore[arg-type]
        self.window = number("window", window)
        self.temperature = number("temperature", temperature)
        self.push = number("push", push, zero=True)

    def penalty(self, cosines: Tensor, targets: Tensor, outputs: Tensor) -> Tensor:
        distances = _pairwise_distances(targets)
        is_near = distances <= self.window
        is_itself = torch.eye(targets.shape[1], dtype=torch.bool, device=targets.device)
        is_predicted_near = _pairwise_distances(outputs) <= self.window
        is_positive = is_near & ~is_itself
        is_negative = ~is_near & is_predicted_near
        is_anchor = is_positive.any(2) & is_negative.any(2)

        similarities = (cosines - 1) / self.temperature  # the shift cancels, and keeps each exponential below 1
        negative_weights = (self.push * distances).clamp_max(MAX_EXPONENT).exp()
        factors = is_positive + is_negative * negative_weights
        log_totals = (factors * similarities.exp()).sum(2).clamp_min(TINY).log()
        attraction = (similarities * is_positive).sum(2) / is_positive.sum(2).clamp_min(1)
        return ((log_totals - attraction) * is_anchor).mean(1)


class FDS(MSE):
    """Feature distribution smoothing (Yang et al. 2021), with diagonal covariances.

    The labels fall into bins of `bin_width`. Each bin has a running mean μ and variance v of the features, which move
    by 1 - `momentum` after every epoch. A Gaussian of `sigma` bins, `window` wide, smooths those over the bins into
    μ̃ and ṽ. In training, the last layer is given (z - μ)·√(ṽ / v) + μ̃.
    """

    def __init__(self, *, bin_width: float, sigma: float, window: int, momentum: float) -> None:
        self.bin_width = number("bin_width", bin_width)
        self.momentum = share("momentum", momentum, zero=True)
        sigma = number("sigma", sigma)
        radius = whole("window", window) // 2
        bins = torch.arange(int(2 * FDS_REACH / self.bin_width) + 1)
        apart = (bins[:, None] - bins).double()
        gaussian = (-0.5 * (apart / sigma) ** 2).exp()
        self.kernel = gaussian * (apart.abs() <= radius)

    def objective(self, members: int, lr: float) -> Objective:
        return _Smoothing(self, members)


class _Smoothing(Objective):
    """FDS's statistics, each with shape (members, bins, width). An epoch's are gathered from its batches."""

    def __init__(self, settings: FDS, members: int) -> None:
        self.settings = settings
        self.shape = members, len(settings.kernel)
        self.sums: Tensor | None = None  # of 1, z and z², along a first dimension

    def _start(self, features: Tensor) -> Tensor:
        """Allocate the statistics, now that the features' width is known. Return the empty `sums`."""
        shape = (*self.shape, features.shape[2])
        self.is_known = features.new_zeros((*self.shape, 1), dtype=torch.bool)
        self.means = features.new_zeros(shape)
        self.variances = features.new_zeros(shape)
        self.factors = features.new_ones(shape)
        self.shifts = features.new_zeros(shape)
        return features.new_zeros((3, *shape))

    def calibrate(self, features: Tensor, targets: Tensor, members: Tensor) -> Tensor:
        if self.sums is None:
            self.sums = self._start(features)
        n_bins = self.shape[1]
        bins = ((targets + FDS_REACH) / self.settings.bin_width).floor().long()
        bins = bins.clamp(0, n_bins - 1)
        members = members[:, None]

        seen = features.detach().flatten(0, 1)
        places = (members * n_bins + bins).flatten()
        powers = torch.ones_like(seen), seen, seen.square()
        for total, values in zip(self.sums, powers, strict=True):
            total.flatten(0, 1).index_add_(0, places, values)
        return features * self.factors[members, bins] + self.shifts[members, bins]

    def end_epoch(self) -> None:
        if self.sums is None:
            return
        self._update_statistics(*self.sums)
        self.sums.zero_()
        self._update_calibration()

    def _update_statistics(self, counts: Tensor, sums: Tensor, squares: Tensor) -> None:
        """Move the running means and variances towards the epoch's. A bin needs two rows to have a variance."""
        is_seen = counts[:, :, :1] >= 2
        means = sums / counts.clamp_min(1)
        squared_deviations = squares - sums * means
        variances = (squared_deviations / (counts - 1).clamp_min(1)).clamp_min(0)
        rates = torch.where(self.is_known, 1 - self.settings.momentum, 1.0).to(means) * is_seen
        self.means = self.means.lerp(means, rates)
        self.variances = self.variances.lerp(variances, rates)
        self.is_known = self.is_known | is_seen

    def _update_calibration(self) -> None:
        """Smooth the statistics over the bins. A bin that has none yet is neither changed nor smoothed over."""
        weights = self.settings.kernel.to(self.means) * self.is_known.mT
        weights = weights / weights.sum(2, keepdim=True).clamp_min(TINY)
        smooth_means = weights @ self.means
        smooth_variances = weights @ self.variances
        ratios = smooth_variances / self.variances.clamp_min(TINY)
        ratios = ratios.clamp(1 / FDS_MAX_FACTOR, FDS_MAX_FACTOR)
        self.factors = torch.where(self.is_known & (self.variances > 0), ratios.sqrt(), 1.0)
        self.shifts = (smooth_means - self.means * self.factors) * self.is_known
