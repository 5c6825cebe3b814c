"""`model=custom`: an ensemble of any `nn.Module`, trained through autograd."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from paris_lightning.basics.own_code import build_target, import_target
from paris_lightning.errors import UserError
from paris_lightning.training.networks.ensemble import Ensemble, Members
from paris_lightning.training.networks.learner import Learner, Slope
from paris_lightning.training.networks.objectives import ObjectiveStep

PROBE_ROWS = 3
"""A network is tried on so many rows of zeros, to check it and to size its lazy layers."""
CHUNK_ROWS = 4096


class CustomEnsemble(Ensemble):
    """`network` names a class as its `_target_`, which is built as `Class(n_inputs, **its_other_keys)`.

    It maps (rows, inputs) to (rows,) or (rows, 1). Its head is the last `nn.Linear` that it calls.
    With `n_inputs` 0, only the settings are checked.
    """

    tolerates_bfloat16 = False  # not every layer does, so precision=auto leaves it out

    def __init__(self, n_inputs: int, *, network: Mapping[str, Any], **training: Any) -> None:
        super().__init__(**training)
        import_target("model.network", network)
        self._remember(n_inputs=int(n_inputs), network=dict(network))
        self.members = nn.ModuleList(nn.Identity() for _ in range(self.ensemble_size))
        if n_inputs:
            self.reset_parameters()
            self.head = self._probe(self.members[0], torch.zeros(PROBE_ROWS, n_inputs))

    def _draw_weights(self, member: int, seed: list[int]) -> None:
        with _seed_torch(seed):
            network = build_target("model.network", self.hparams["network"], self.hparams["n_inputs"])
            if not isinstance(network, nn.Module):
                raise UserError(f"model.network must give an nn.Module, but gives {type(network).__name__}")
            if any(map(nn.parameter.is_lazy, network.parameters())):
                network.eval()(torch.zeros(PROBE_ROWS, self.hparams["n_inputs"]))
        like = next(self.parameters(), torch.zeros(()))  # the ensemble's device and dtype
        self.members[member] = network.to(like)

    @torch.no_grad()
    def _probe(self, network: nn.Module, x: Tensor) -> str | None:
        """Check that the network can be trained on `x`. Return the name of its head, or None if it has none."""
        called: list[str] = []
        with ExitStack() as hooks:
            for name, layer in network.named_modules():
                if isinstance(layer, nn.Linear):
                    hooks.enter_context(layer.register_forward_pre_hook(lambda *_, name=name: called.append(name)))
            try:
                output = network.eval()(x)
            except (RuntimeError, TypeError) as error:
                raise UserError(f"model.network fails on inputs of shape {tuple(x.shape)}: {error}") from None
        shape = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        if shape not in ((len(x),), (len(x), 1)):
            raise UserError(f"model.network must give shape (rows,) or (rows, 1), but for {len(x)} rows gives {shape}")
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise UserError("model.network has no parameters to train. Add a layer such as nn.Linear")
        if called and network.get_submodule(called[-1]).out_features == 1:
            return called[-1]
        return None

    def _head(self, network: nn.Module) -> Any:
        if self.head is None:
            raise UserError(
                "pruning, explain and losses on features need model.network to end in an nn.Linear with one "
                "output. Add one"
            )
        return network.get_submodule(self.head)

    def heads(self) -> tuple[Tensor, Tensor]:
        layers = [self._head(network) for network in self.members]
        biases = [layer.weight.new_zeros(1) if layer.bias is None else layer.bias for layer in layers]
        return torch.cat([layer.weight for layer in layers]), torch.cat(biases)

    def features(self, x: Tensor, members: Members = slice(None)) -> Tensor:
        seen: list[Tensor] = []
        results = []
        for member in np.arange(self.ensemble_size)[members]:
            network = self.members[member].eval()
            dtype = next(network.parameters()).dtype
            with self._head(network).register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
                network(x.to(dtype))
            results.append(seen[-1].reshape(len(x), -1))
        return torch.stack(results)

    def member_outputs(self, x: Tensor) -> Tensor:
        x = x.to(next(self.parameters()).dtype)
        return torch.stack([_predict(network, x) for network in self.members])

    def _new_learner(self, dtype: torch.dtype, lr: float) -> Learner:
        return Autograd(list(self.members), dtype, lr, self.averaging, self.seed, self._head)

    def _keep_weights(self, places: Tensor, members: Tensor) -> None:
        learner = self._learner
        assert isinstance(learner, Autograd)
        with learner.use_results():
            for place, member in zip(places.tolist(), members.tolist(), strict=True):
                self.members[member].load_state_dict(learner.networks[place].state_dict())


class Autograd(Learner):
    """Copies of the networks, whose parameters and gradients are views of the learner's flat tensors."""

    def __init__(
        self,
        networks: Sequence[nn.Module],
        dtype: torch.dtype,
        lr: float,
        averaging: float,
        seed: int,
        head_of: Callable[[nn.Module], nn.Module],
    ) -> None:
        self.head_of = head_of
        self.networks = copy.deepcopy(list(networks))
        self.seed = seed
        by_member = [_trainable_parameters(network) for network in self.networks]
        layers = [torch.stack(parameters) for parameters in zip(*by_member, strict=True)]
        super().__init__(layers, dtype, lr, averaging)

    def _bind(self, attribute: str, flat: Tensor) -> None:
        """Make each parameter's `data` or `grad` a view of its part of `flat`."""
        for place, network in enumerate(self.networks):
            for parameter, layer in zip(_trainable_parameters(network), self.layers(flat), strict=True):
                setattr(parameter, attribute, layer[place])

    def _allocate(self) -> None:
        super()._allocate()
        self._bind("data", self.weights)
        self._bind("grad", self.gradient)

    def keep(self, members: Tensor) -> None:
        self.networks = [self.networks[place] for place in members.tolist()]
        super().keep(members)

    @contextmanager
    def use_results(self) -> Iterator[None]:
        """Let the networks use the averaged weights for a while."""
        self._bind("data", self.result)
        yield
        self._bind("data", self.weights)

    def _autocast(self) -> torch.autocast:
        """Autocast with no cache of cast weights, which would go stale within one of Lightning's batches."""
        return torch.autocast(self.weights.device.type, enabled=self.dtype == torch.bfloat16, cache_enabled=False)

    def outputs(self, x: Tensor) -> Tensor:
        with self.use_results(), self._autocast():
            outputs = [_predict(network, rows) for network, rows in zip(self.networks, x, strict=True)]
            return torch.stack(outputs).to(x.dtype)

    def backward(self, x: Tensor, loss: Slope | ObjectiveStep) -> None:
        self.gradient.zero_()
        features: dict[int, Tensor] = {}
        with torch.enable_grad(), _seed_torch([self.seed, self.steps]), self._autocast(), ExitStack() as hooks:
            if isinstance(loss, ObjectiveStep) and loss.reads_features:
                for place, network in enumerate(self.networks):
                    hook = partial(_calibrate_input, loss, features, place)
                    hooks.enter_context(self.head_of(network).register_forward_pre_hook(hook))
            outputs = self._forward_in_training(x)
        if isinstance(loss, ObjectiveStep):
            with torch.enable_grad():
                stacked = torch.stack(list(features.values())).to(x.dtype) if features else None
                loss.total(outputs.to(x.dtype), stacked).backward()
        else:
            slopes = loss(outputs.detach().to(x.dtype))
            outputs.backward(slopes.to(outputs.dtype))

    def _forward_in_training(self, x: Tensor) -> Tensor:
        outputs = []
        for network, rows in zip(self.networks, x, strict=True):
            network.train(len(rows) > 1)  # batch norm cannot train on a batch of one row
            outputs.append(network(rows).reshape(-1))
        return torch.stack(outputs)


def _calibrate_input(step: ObjectiveStep, seen: dict[int, Tensor], place: int, _: nn.Module, inputs: tuple) -> Tensor:
    """As a hook of one member's head, note its features in `seen`, and give it the calibrated ones instead."""
    seen[place] = inputs[0].flatten(1)
    calibrated = step.calibrate(seen[place][None], slice(place, place + 1))
    return calibrated.view_as(inputs[0])


def _trainable_parameters(network: nn.Module) -> list[Tensor]:
    return [parameter for parameter in network.parameters() if parameter.requires_grad]


def _predict(network: nn.Module, x: Tensor) -> Tensor:
    network.eval()
    return torch.cat([network(chunk).reshape(-1) for chunk in x.split(CHUNK_ROWS)])


@contextmanager
def _seed_torch(seed: list[int]) -> Iterator[None]:
    """Seed torch's global generators, from which initial weights and dropout draw, and restore them afterwards."""
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
    with torch.random.fork_rng(devices=gpus):
        value = int(np.random.SeedSequence(seed).generate_state(1)[0])
        torch.default_generator.manual_seed(value)
        for gpu in gpus:
            torch.cuda.default_generators[gpu].manual_seed(value)
        yield
