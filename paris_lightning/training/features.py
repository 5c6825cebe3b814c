"""Reading the penultimate features, the predictions and the targets out of any module."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning_utilities.core.apply_func import apply_to_collection
from torch import Tensor, nn

from paris_lightning.errors import UserError
from paris_lightning.training import batches, gradients
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.packages import is_overridden


@dataclass(frozen=True)
class Head:
    """A model seen as features(x) · weight + bias. The weight is None where it is not known."""

    features: Callable[..., Tensor] | None
    """The function that gives the features, or None if they are the input of `layer`."""
    weight: Tensor | None = None
    bias: float = 0.0
    layer: nn.Linear | None = None
    members: Sequence[int] = ()
    """Of one of our ensembles, those that supply the features."""


def find_head(
    module: nn.Module, head: str | None, features: str | Callable | None, cycle: int = 0, members: int = 1
) -> Head:
    """Find how to read a module's last layer, from the `head` and `features` arguments of `PARISCallback`.

    For a built-in ensemble, `members` is how many members supply the features. They take turns, by `cycle`.
    """
    if head is not None:
        layer = _layers(module).get(head.replace("_orig_mod.", ""))
        if not isinstance(layer, nn.Linear):
            raise UserError(
                f"head={head!r} must name the last nn.Linear. The linear layers are: {_linear_layer_names(module)}"
            )
        if layer.out_features > 1 or nn.parameter.is_lazy(layer.weight):
            return Head(None, layer=layer)
        bias = 0.0 if layer.bias is None else layer.bias.item()
        return Head(None, weight=layer.weight.detach()[0], bias=bias, layer=layer)
    if features is None and isinstance(module, Ensemble):
        return _members_head(module, cycle, min(members, module.ensemble_size))
    function = features if callable(features) else getattr(module, features or "features", None)
    if not callable(function):
        raise UserError(
            f"{type(module).__name__} has no method {features or 'features'!r} that returns its penultimate "
            f"features. Add one, or pass head=NAME for its last linear layer, one of: {_linear_layer_names(module)}"
        )
    return Head(function)


def _layers(module: nn.Module) -> dict[str, nn.Module]:
    """The module's layers, by the names that they had before any torch.compile."""
    return {name.replace("_orig_mod.", ""): layer for name, layer in module.named_modules(remove_duplicate=False)}


def _linear_layer_names(module: nn.Module) -> str:
    return ", ".join(name for name, layer in _layers(module).items() if isinstance(layer, nn.Linear))


def _members_head(module: Ensemble, cycle: int, count: int) -> Head:
    """Concatenate the features of this cycle's `count` members.

    They are divided by √count, so that the ridge penalty λ is as strong as it is for a single member.
    """
    members = [(cycle * count + offset) % module.ensemble_size for offset in range(count)]
    weights, biases = module.heads()

    def features(x: Tensor) -> Tensor:
        by_row = module.features(x, members).transpose(0, 1)  # (rows, members, width)
        return by_row.flatten(1) / count**0.5

    weight = weights.detach()[members].flatten() / count**0.5
    bias = biases.detach()[members].mean().item()
    return Head(features, weight, bias, members=members)


class _Trace(NamedTuple):
    """A module's output, and what entered and left one of its layers on the way."""

    output: Any
    layer_input: Tensor
    layer_output: Tensor


@dataclass(frozen=True)
class Reader:
    """Shows a module its batches as Lightning does in validation. `PARISCallback` documents the fields."""

    module: Any
    data: Any
    head: Head
    target: batches.Target | None = None
    forward: Callable[[Any, Any], Any] | None = None
    classes: bool = False

    def features(self, dataset: Any, positions: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The features (rows, width + 1), whose last column is ones, and the targets."""
        return self._collect(self._features, dataset, positions, ones=True)

    def gradient_features(
        self, landmarks: np.ndarray, *, remainders: bool = False
    ) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """A function like `features`, for the gradient features in the span of these positions of `train_set`.

        With `remainders`, a last column has what the features leave of each gradient's squared length.
        """
        with evaluating(self.module):
            landmark_batches = self._batches(self.data.train_set, landmarks)
            span = gradients.GradientFeatures(map(self._factors, landmark_batches))
        coordinates = span.with_remainders if remainders else span

        def read(dataset: Any, positions: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
            return self._collect(lambda batch: coordinates(self._factors(batch)), dataset, positions)

        return read

    def _factors(self, batch: Any) -> gradients.Factors:
        if isinstance(self.module, Ensemble):
            return gradients.of_ensemble(self.module, batch[0], self.head.members)
        return gradients.of_module(self.module, self._predictions, batch)

    def predictions(self, dataset: Any, positions: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The predictions (rows, outputs), and the targets."""
        return self._collect(self._predictions, dataset, positions)

    def targets(self, dataset: Any, positions: np.ndarray | None = None) -> np.ndarray:
        """The targets alone. The module is not run, and no random number is used up."""
        with torch.random.fork_rng(devices=[]), evaluating(self.module):
            return np.concatenate([self._targets(batch) for batch in self._batches(dataset, positions)])

    def predicting_layer(self) -> str | None:
        """The name of the head, if the predictions are its output because the module returns several values."""
        if self.head.layer is None:
            return None
        with torch.random.fork_rng(devices=[]), evaluating(self.module):
            batch = next(self._batches(self.data.steer_set))
            if isinstance(self._call(self.module, batch), Tensor):
                return None
        return next(name for name, layer in self.module.named_modules() if layer is self.head.layer)

    def dry_run(self) -> "Reader":
        """Return a reader that knows where the target is, after trying it on one batch of each set.

        Whatever would fail after the training is thus refused before it.
        """
        reader = self
        with torch.random.fork_rng(devices=[]), evaluating(self.module):
            for dataset in (self.data.train_set, self.data.steer_set):
                batch = next(self._batches(dataset))
                if reader.target is None:
                    outputs = self.head.layer.out_features if self.head.layer else None
                    reader = replace(self, target=batches.find_target(batch, self._function, outputs, self.classes))
                reader._check_batch(batch, warn=dataset is self.data.train_set)
        return reader

    def _check_batch(self, batch: Any, warn: bool) -> None:
        y = self._targets(batch)
        layer = self.head.layer
        try:
            features = self._features(batch)
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"cannot run {type(self.module).__name__} on a batch: {error!r}. "
                "Give PARISCallback forward=lambda module, batch: ..., or a features= that takes `batch`"
            ) from error
        fits = isinstance(features, Tensor) and len(features) == len(y)
        if not fits or (layer and features[0].numel() != layer.in_features):
            shape = tuple(getattr(features, "shape", ()))
            raise UserError(
                f"PARIS needs one line of features for each of a batch's {len(y)} targets, but gets {shape}"
            )
        if self.classes and y.ndim == 1 and (y % 1 != 0).any():
            raise UserError("classes=True needs whole numbers or one-hot rows as targets. Leave it out for regression")
        if layer and not self.classes and layer.out_features != y[0].size:
            raise UserError(
                f"the head has {layer.out_features} outputs, and each target {y[0].size}. Name the last nn.Linear as "
                f"head; for classes, add classes=True. The linear layers are: {_linear_layer_names(self.module)}"
            )
        if warn and layer and not self.classes:
            output = self._predictions(batch).flatten()
            if not _are_close(output, layer(features).flatten()):
                warnings.warn(
                    "the module's output is not its head's, as after a softplus. "
                    "Deletions are exact for a linear head on the same features, and only a guide for this module",
                    stacklevel=2,
                )

    @property
    def _function(self) -> Callable:
        return self.head.features or self.module

    def _batches(self, dataset: Any, positions: np.ndarray | None = None) -> Iterator[Any]:
        """The batches of the rows at `positions` (all if None), in order, as the module gets them."""
        return map(self._transfer, self.data.in_order(dataset, positions))

    def _transfer(self, batch: Any) -> Any:
        """Pass a batch through Lightning's three transfer hooks."""
        loader_index = 0
        batch = self._hook("on_before_batch_transfer")(batch, loader_index)
        batch = self._hook("transfer_batch_to_device")(batch, self.module.device, loader_index)
        return self._hook("on_after_batch_transfer")(batch, loader_index)

    def _hook(self, name: str) -> Callable:
        """The DataModule's hook if the user has overridden it there, and otherwise the module's."""
        hook = getattr(self.data, name)
        return hook if is_overridden(hook) else getattr(self.module, name)

    def _targets(self, batch: Any) -> np.ndarray:
        assert self.target is not None
        y = batches.target_of(batch, self.target).detach().cpu().double().numpy()
        has_one_output = y.size == len(np.atleast_1d(y))
        return y.reshape(-1) if has_one_output else y.reshape(len(y), -1)

    def _call(self, function: Callable, batch: Any) -> Any:
        dtype = next((weight.dtype for weight in self.module.parameters() if weight.is_floating_point()), torch.float32)

        def cast(inputs: Any) -> Any:
            return apply_to_collection(inputs, Tensor, lambda x: x.to(dtype) if x.is_floating_point() else x)

        if self.forward and function is self.module:
            return self.forward(self.module, cast(batch))
        assert self.target is not None
        return batches.call(function, batch, self.target, cast)

    def _trace(self, layer: nn.Module, batch: Any) -> _Trace:
        """Run the module on a batch, and record the one call of `layer`."""
        seen: list[tuple[Tensor, Tensor]] = []
        with layer.register_forward_hook(lambda _, inputs, output: seen.append((inputs[0], output))):
            output = self._call(self.module, batch)
        if len(seen) != 1:
            raise UserError(f"forward() calls the head {len(seen)} times, not once. Pass features= instead")
        return _Trace(output, *seen[0])

    def _features(self, batch: Any) -> Tensor:
        if self.head.layer:
            return self._trace(self.head.layer, batch).layer_input
        if self.forward and isinstance(self.head.features, nn.Module):
            return self._trace(self.head.features, batch).layer_output
        return self._call(self._function, batch)

    def _predictions(self, batch: Any) -> Tensor:
        """The module's output, or its head's output if the module returns several things."""
        if self.head.layer:
            output, _, head_output = self._trace(self.head.layer, batch)
            return output if isinstance(output, Tensor) else head_output
        output = self._call(self.module, batch)
        if not isinstance(output, Tensor):
            raise UserError(
                "the module returns no tensor. Name its head=, or give a forward= that returns the predictions"
            )
        return output

    def _collect(
        self, function: Callable, dataset: Any, positions: np.ndarray | None, ones: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `function` of every batch as one matrix, and the targets. `ones` appends a column of ones."""
        rows = len(dataset if positions is None else positions)
        values = None
        targets = []
        start = 0
        with evaluating(self.module):
            for batch in self._batches(dataset, positions):
                y = self._targets(batch)
                targets.append(y)
                part = function(batch).reshape(len(y), -1).cpu()
                if part.dtype != torch.float64:
                    part = part.float()
                block = part.numpy()
                if values is None:
                    width = block.shape[1] + 1 if ones else block.shape[1]
                    values = np.ones((rows, width), block.dtype)
                if start + len(y) <= rows:
                    values[start : start + len(y), : block.shape[1]] = block
                start += len(y)
        if values is None or start != rows:
            raise UserError(
                f"{rows:,} rows gave {start:,} targets. The collate function and the hooks must keep each row"
            )
        return values, np.concatenate(targets)


def _are_close(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and torch.allclose(first.to(second), second, rtol=1e-3, atol=1e-5)


@contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """Put a module in validation mode, with no gradients, and restore it afterwards.

    It runs uncompiled, since compiled code skips hooks.
    """
    modes = {layer: layer.training for layer in module.modules()}
    trainer = getattr(module, "_trainer", None)
    module.eval()
    if trainer:
        stage = trainer.state.stage
        trainer.validating = True  # a user's hook checks this flag to skip data augmentation
    try:
        with torch.no_grad(), torch.compiler.set_stance("force_eager"):
            yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode
        if trainer:
            trainer.state.stage = stage
