"""Gradient features: a row seen as the gradient of its output by all of a network's weights.

For a linear layer that gradient is the outer product of the layer's input a and the gradient g by its output, so two
rows' gradients have the product (a·a')(g·g'), and are never written out. Other layers' come from `torch.func`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from lightning_utilities.core.apply_func import apply_to_collection
from torch import Tensor, nn

from paris_lightning.errors import UserError
from paris_lightning.training.networks.frozen import FrozenNetwork

Factors = list[tuple[Tensor, Tensor]]
"""For each layer, two matrices with a line for each row. The row's gradient is the outer product of its two lines.
They stay on the module's device."""
SKETCH_WIDTH = 1024
"""A wider gradient is summed into so many buckets with random signs."""
MAX_CELLS = 1 << 25
"""Where gradients are written out, so many of their numbers are held at once."""
JITTER = 1e-4
"""About this much is added to the diagonal of the landmarks' kernel, so that it has a Cholesky factor."""


class GradientFeatures:
    """Coordinates of any row's gradient in the span of the gradients of some `landmarks` (Nyström's method).

    Each layer's kernel is scaled to a mean diagonal of 1, and the layers are averaged. If every training row is a
    landmark, a ridge regression on these features is the one on the whole gradients.
    """

    def __init__(self, landmarks: Iterable[Factors]) -> None:
        self.landmarks: Factors = []
        for layer_batches in zip(*landmarks, strict=True):
            inputs, slopes = zip(*layer_batches, strict=True)
            self.landmarks.append((torch.cat(inputs), torch.cat(slopes)))
        sizes = [float((a.square().sum(1) * g.square().sum(1)).mean()) for a, g in self.landmarks]
        if not any(sizes) or not np.isfinite(sizes).all():
            raise UserError("the output has no gradient by any weight, or one that is not a number. Train the module")
        self.scales = [1 / (size * np.count_nonzero(sizes)) if size else 0.0 for size in sizes]
        kernel = self.kernel(self.landmarks).cpu().double()  # not every device has float64
        identity = torch.eye(len(kernel), dtype=torch.float64)
        jitter = JITTER * (1 + len(kernel) / 1000)
        factor = torch.linalg.cholesky(kernel + jitter * identity)
        inverse_factor = torch.linalg.solve_triangular(factor, identity, upper=False)
        self.whitening = inverse_factor.T.to(self.landmarks[0][0]).contiguous()

    def kernel(self, factors: Factors) -> Tensor:
        """The products of these rows' gradients with the landmarks', with shape (rows, landmarks)."""
        first_inputs, _ = factors[0]
        landmark_inputs, _ = self.landmarks[0]
        total = first_inputs.new_zeros(len(first_inputs), len(landmark_inputs))
        for (a, g), (other_a, other_g), scale in zip(factors, self.landmarks, self.scales, strict=True):
            total.addcmul_(a @ other_a.T, g @ other_g.T, value=scale)
        return total

    def __call__(self, factors: Factors) -> Tensor:
        return self.kernel(factors) @ self.whitening

    def with_remainders(self, factors: Factors) -> Tensor:
        """The coordinates, and in a last column what they leave of each gradient's squared length."""
        coordinates = self(factors)
        layers = zip(factors, self.scales, strict=True)
        lengths = sum(scale * a.square().sum(1) * g.square().sum(1) for (a, g), scale in layers)
        remainders = (lengths - coordinates.square().sum(1)).clamp_min(0)
        return torch.column_stack([coordinates, remainders])


def choose_landmarks(count: int, most: int) -> np.ndarray:
    """Draw the positions of at most `most` landmarks among `count` rows. The draw is the same in every call."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


class StoredModule:
    """What is read here of an `EnsembleMLP`, from its stored weights. The module itself would import Lightning."""

    device = torch.device("cpu")

    def __init__(self, network: FrozenNetwork) -> None:
        state = network.saved["state_dict"]
        layers = range(len(network.weights))
        self.weights = [torch.tensor(np.asarray(state[f"weights.{layer}"])) for layer in layers]
        self.biases = [torch.tensor(np.asarray(state[f"biases.{layer}"])) for layer in layers]
        self.ensemble_size = network.members
        self._scales = torch.tensor(network.input_scales(state))
        self._network = network

    def first_inputs(self, x: Tensor, members: list[int]) -> Tensor:
        with_ramps = self._network.first_inputs(x.numpy(), np.float32)[:, :-1]
        return torch.from_numpy(with_ramps) * self._scales[members, None]

    def features(self, x: Tensor, members: list[int]) -> Tensor:
        return _layer_inputs(self, x, members)[-1]


def module_of(predictor: Any) -> Any:
    """A predictor's ensemble, for `of_ensemble` and for its `features`."""
    return StoredModule(predictor) if isinstance(predictor, FrozenNetwork) else predictor.module


def of_ensemble(module: Any, x: Tensor, members: Sequence[int]) -> Factors:
    """The factors of these members of one of our ensembles."""
    if hasattr(module, "first_inputs"):
        return _of_mlp(module, x, list(members))
    networks = [module.members[member].eval() for member in members]
    x = x.to(next(module.parameters()).detach())  # to the weights' device and precision
    return [layer for network in networks for layer in of_module(network, network, x)]


def _layer_inputs(module: Any, x: Tensor, members: list[int]) -> list[Tensor]:
    """What each layer of an `EnsembleMLP` takes in, with the shape (members, rows, width)."""
    inputs = [module.first_inputs(x.to(module.device), members).float()]
    for weight, bias in zip(list(module.weights)[:-1], module.biases, strict=False):
        outputs = torch.baddbmm(bias[members, None].float(), inputs[-1], weight[members].float())
        inputs.append(outputs.relu_())
    return inputs


@torch.no_grad()
def _of_mlp(module: Any, x: Tensor, members: list[int]) -> Factors:
    """A forward pass gives each layer's inputs, and a backward pass by hand the gradients by its outputs."""
    weights = [weight[members].float() for weight in module.weights]
    inputs = _layer_inputs(module, x, members)
    slopes = [inputs[0].new_ones(len(members), len(x), 1)]
    for layer in reversed(range(1, len(weights))):
        is_active = inputs[layer] > 0
        slopes.insert(0, (slopes[0] @ weights[layer].mT) * is_active)

    factors: Factors = []
    for layer_inputs, layer_slopes in zip(inputs, slopes, strict=True):
        factors += zip(_with_ones(layer_inputs), layer_slopes, strict=True)  # one pair for each member
    return factors


def of_module(module: nn.Module, run: Callable[[Any], Tensor], batch: Any) -> Factors:
    """The factors of all trainable weights of a module in eval mode. `run(batch)` gives one output for each row."""
    linear, rows = _of_linear_layers(module, run, batch)
    done = {id(weight) for layer in linear for weight in layer.parameters()}
    others = {
        name: weight for name, weight in module.named_parameters() if weight.requires_grad and id(weight) not in done
    }
    factors = list(linear.values())
    factors += [(gradients, gradients.new_ones(rows, 1)) for gradients in _by_row(module, run, batch, others, rows)]
    return [(a.detach().float(), g.detach().float()) for a, g in factors]


@contextmanager
def _differentiable() -> Iterator[None]:
    """Allow gradients in eval mode, for which cuDNN's recurrent layers have no backward pass."""
    was_enabled = torch.backends.cudnn.enabled
    torch.backends.cudnn.enabled = False  # `cudnn.flags` raises once the user has set a TF32 precision
    try:
        with torch.enable_grad():
            yield
    except RuntimeError as error:
        if "use_reentrant" not in str(error):
            raise
        raise UserError(
            "gradient features cannot pass through reentrant checkpointing. Call checkpoint with use_reentrant=False"
        ) from None
    finally:
        torch.backends.cudnn.enabled = was_enabled


def _of_linear_layers(
    module: nn.Module, run: Callable[[Any], Tensor], batch: Any
) -> tuple[dict[nn.Module, tuple[Tensor, Tensor]], int]:
    """The factors of each linear layer whose gradient is one outer product, and the number of rows in the batch.

    Such a layer is called once, on one line for each row, and shares its weights with no other.
    """
    calls: dict[nn.Module, list[tuple[Tensor, Tensor]]] = {}

    def record(layer: nn.Module, inputs: tuple, output: Tensor) -> Tensor:
        calls.setdefault(layer, []).append((inputs[0].detach().clone(), output))
        return output.clone()  # an in-place activation must not change the output that is kept

    with ExitStack() as hooks, _differentiable():
        for layer in module.modules():
            if type(layer) is nn.Linear and layer.weight.requires_grad:
                hooks.enter_context(layer.register_forward_hook(record))
        outputs = run(batch)
        if outputs.numel() != len(outputs) or not outputs.requires_grad:
            raise UserError("gradient features need one output for each row, and weights that train. Leave them out")
        rows = len(outputs)
        weight_ids = [id(weight) for _, weight in module.named_parameters(remove_duplicate=False)]
        plain = {}
        for layer, layer_calls in calls.items():
            layer_input, layer_output = layer_calls[0]
            is_used_once = len(layer_calls) == 1 and weight_ids.count(id(layer.weight)) == 1
            if is_used_once and layer_input.shape == (rows, layer.in_features) and layer_output.requires_grad:
                plain[layer] = layer_input, layer_output
        layer_outputs = [output for _, output in plain.values()]
        slopes = torch.autograd.grad(outputs.sum(), layer_outputs, materialize_grads=True) if plain else ()

    factors = {}
    for layer, g in zip(plain, slopes, strict=True):
        a, _ = plain[layer]
        if layer.bias is not None:
            a = _with_ones(a)
        factors[layer] = a, g
    return factors, rows


class _Runner(nn.Module):
    """Lets `functional_call` swap a module's weights while any function runs it."""

    def __init__(self, module: nn.Module, run: Callable[[Any], Tensor]) -> None:
        super().__init__()
        self.module = module
        self._run = [run]  # in a list, since `run` may itself be a module, which must not become a second child

    def forward(self, batch: Any) -> Tensor:
        return self._run[0](batch).sum()


def _by_row(module: nn.Module, run: Callable, batch: Any, weights: dict[str, Any], rows: int) -> list[Tensor]:
    """For each layer that owns some of these `weights`, every row's gradient by them, with shape (rows, width)."""
    if not weights:
        return []
    cells_per_row = sum(weight.numel() for weight in weights.values())
    chunk_rows = max(MAX_CELLS // cells_per_row, 1)
    layers = [name.rpartition(".")[0] for name in weights]
    parts = []
    for start in range(0, rows, chunk_rows):
        chosen = range(start, min(start + chunk_rows, rows))
        try:
            gradients = _all_at_once(module, run, batch, weights, chosen, rows)
        except (RuntimeError, ValueError, TypeError):  # vmap cannot run recurrent layers, text, or branches on values
            gradients = _one_by_one(run, batch, weights, chosen)
        by_layer: dict[str, list[Tensor]] = {}
        for layer, gradient in zip(layers, gradients, strict=True):
            by_layer.setdefault(layer, []).append(gradient.reshape(len(chosen), -1))
        parts.append([_sketch(torch.cat(flat, 1).float()) for flat in by_layer.values()])
    return [torch.cat(chunks) for chunks in zip(*parts, strict=True)]


def _all_at_once(
    module: nn.Module, run: Callable, batch: Any, weights: dict[str, Any], chosen: range, rows: int
) -> list[Tensor]:
    """The `chosen` rows' gradients by each weight, all at once through `vmap`."""
    runner = _Runner(module, run)

    def output(values: dict[str, Tensor], row: Tensor) -> Tensor:
        def take_row(part: Tensor) -> Tensor:
            return part[row] if part.shape[:1] == (rows,) else part

        batch_of_one = apply_to_collection(batch, Tensor, take_row)
        return torch.func.functional_call(runner, values, (batch_of_one,))

    values = {f"module.{name}": weight.detach() for name, weight in weights.items()}
    gradients_of = torch.func.vmap(torch.func.grad(output), in_dims=(None, 0))
    by_name = gradients_of(values, torch.tensor(chosen)[:, None])
    return list(by_name.values())


def _one_by_one(run: Callable, batch: Any, weights: dict[str, Any], chosen: range) -> list[Tensor]:
    """The `chosen` rows' gradients by each weight, with one backward pass for each row."""
    with _differentiable():
        outputs = run(batch).flatten()
        wanted = list(weights.values())
        by_row = [
            torch.autograd.grad(outputs[row], wanted, retain_graph=True, materialize_grads=True) for row in chosen
        ]
    by_weight = zip(*by_row, strict=True)
    return [torch.stack([gradient.to_dense() for gradient in gradients]) for gradients in by_weight]


def _sketch(gradients: Tensor) -> Tensor:
    """A count sketch (Charikar et al. 2002), which keeps the products of rows without bias."""
    width = gradients.shape[1]
    if width <= SKETCH_WIDTH:
        return gradients
    draws = torch.randint(2 * SKETCH_WIDTH, (width,), generator=torch.Generator().manual_seed(width))
    draws = draws.to(gradients.device)
    buckets = draws // 2
    signs = 2 * (draws % 2) - 1
    return gradients.new_zeros(len(gradients), SKETCH_WIDTH).index_add_(1, buckets, gradients * signs)


def _with_ones(values: Tensor) -> Tensor:
    return nn.functional.pad(values, (0, 1), value=1.0)
