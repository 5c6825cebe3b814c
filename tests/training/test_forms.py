"""The modules, batches and Trainers of docs/experiments/callback.md. With equal weights, they delete the same rows."""

import pickle
import warnings
from collections import namedtuple
from functools import cache

import lightning as L
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import nn
from torch.utils.data import BatchSampler, DataLoader, SubsetRandomSampler, TensorDataset, WeightedRandomSampler

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles
from paris_lightning.errors import UserError
from paris_lightning.training.trainer import QUIET

X = torch.randn(130, 3, generator=torch.Generator().manual_seed(0))
Y = 3 + X[:, 0] - X[:, 1].abs() + 0.3 * torch.randn(130, generator=torch.Generator().manual_seed(1))
LENGTH, Named = torch.arange(130) % 7 + 1, namedtuple("Named", "y x")


class Frozen:
    """Its weights never move, whatever the batch."""

    def __init__(self, outputs=1):
        super().__init__()
        torch.manual_seed(0)
        self.body, self.head = nn.Sequential(nn.Linear(3, 8), nn.Tanh()), nn.Linear(8, outputs)

    def forward(self, x):
        return self.head(self.body(x))

    def training_step(self, batch, _):
        return self.head.weight.sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.0)


class Plain(Frozen, pl.LightningModule):
    pass


class Unified(Frozen, L.LightningModule):
    pass


def module(package=pl, **methods):
    return type("Own", (Plain if package is pl else Unified,), methods)()


def data(row=lambda k: (X[k], Y[k]), **options):
    return PrunableDataModule([row(k) for k in range(100)], [row(k) for k in range(100, 130)], 32, **options)


def trainer(*callbacks, package=pl, **options):
    return package.Trainer(accelerator="cpu", callbacks=list(callbacks), **QUIET | {"max_epochs": 1} | options)


def deleted(model, rows, settings=None, **options):
    """Over two cycles, by hand; `run_cycles` must agree."""
    options = {"head": None if "features" in options else "head", "focus": "all", **options}
    settings = {"package": L if isinstance(model, L.LightningModule) else pl, **(settings or {})}
    result = run_cycles(model, rows, PARISCallback(0.1, **options), lambda: trainer(**settings), max_pruned=0.19)
    paris, removed = PARISCallback(0.1, **options), []
    for _ in range(2):
        trainer(paris, **settings).fit(model, datamodule=rows)
        rows, removed = paris.pruned_datamodule, [*removed, *paris.deletions.removed]
    assert result.deletions["position"].tolist() == removed
    return removed, result.cycles["val_rmse"][0]


@cache
def plain():
    return deleted(Plain(), data())


def normalised(self, batch, _):
    return (batch[0] - 5) / 2 + self.trainer.training * torch.randn_like(batch[0]), batch[1]


def unscaled(k):
    return 2 * X[k] + 5, Y[k]


def two(self, a, b):
    return self.head(self.body(torch.cat([a, b], 1)))


def with_length(self, x, length=None):
    return self.head(self.body(x / length[:, None]))


def compiled_body():
    model = Plain()
    model.body = torch.compile(model.body, backend="eager")
    return model


FORMS = {
    "lightning": lambda: deleted(Unified(), data()),
    "hooks": lambda: deleted(module(on_after_batch_transfer=normalised), data(unscaled)),
    "hooks, lightning": lambda: deleted(module(L, on_before_batch_transfer=normalised), data(unscaled)),
    "length": lambda: deleted(module(forward=with_length), data(lambda k: (X[k] * LENGTH[k], LENGTH[k], Y[k]))),
    "unused length": lambda: deleted(Plain(), data(lambda k: (X[k], LENGTH[k], Y[k]))),
    "weights": lambda: deleted(Plain(), data(lambda k: (X[k], Y[k], X[k, 0]))),
    "two inputs": lambda: deleted(module(forward=two), data(lambda k: (X[k, :1], X[k, 1:], Y[k])), target=-1),
    "nested": lambda: deleted(module(forward=two), data(lambda k: ((X[k, :1], X[k, 1:]), Y[k]))),
    "dict": lambda: deleted(
        module(forward=two), data(lambda k: {"b": X[k, 1:], "price": Y[k], "a": X[k, :1], "id": k})
    ),
    "dict, one input": lambda: deleted(Plain(), data(lambda k: {"image": X[k], "label": Y[k]})),
    "whole dict": lambda: deleted(
        module(forward=lambda s, batch: s.head(s.body(batch["u"]))), data(lambda k: {"u": X[k], "y": Y[k]})
    ),
    "named tuple": lambda: deleted(Plain(), data(lambda k: Named(Y[k], X[k]))),
    "functions": lambda: deleted(
        Plain(),
        data(lambda k: {"in": {"x": X[k]}, "out": [Y[k]]}),
        target=lambda b: b["out"][0],
        forward=lambda m, b: m(b["in"]["x"]),
    ),
    "features": lambda: deleted(module(L), data(lambda k: {"x": X[k], "y": Y[k]}), features="body"),
    "several results": lambda: deleted(module(forward=lambda s, x: (s.head(s.body(x)), x)), data()),
    "compiled": lambda: deleted(torch.compile(Plain(), backend="eager"), data()),
    "compiled part": lambda: deleted(compiled_body(), data()),
    "mixed precision": lambda: deleted(Plain(), data(), {"precision": "bf16-mixed"}),
    "sampler": lambda: deleted(Plain(), data(sampler=WeightedRandomSampler(torch.ones(100), 100))),
    "batch sampler": lambda: deleted(Plain(), data(batch_sampler=BatchSampler(range(100), 30, False))),
}


@pytest.mark.filterwarnings("ignore:taking part")
@pytest.mark.parametrize("form", FORMS)
def test_it_deletes_the_plain_modules_rows(form):
    removed, error = FORMS[form]()
    assert removed == plain()[0]
    assert error == pytest.approx(plain()[1], rel=1e-5)


def test_the_plain_module_deletes_what_refitting_would():
    with torch.no_grad():
        phi = np.c_[Plain().body(X).double().numpy(), np.ones(130)]
    assert deleted(Plain(), data(), rarity=0)[0][:10] == by_refitting(phi, Y.double().numpy()[:, None], np.ones(30))


def by_refitting(phi, y, weights):
    y, kept, removed = (y - y[:100].mean(0)) / y[:100].std(0), list(range(100)), []

    def loss(rows):
        head = np.linalg.solve(phi[rows].T @ phi[rows] + 10 * np.eye(9), phi[rows].T @ y[rows])
        return weights @ ((y[100:] - phi[100:] @ head) ** 2).sum(1)

    for _ in range(10):
        removed.append(min(kept, key=lambda row: loss([other for other in kept if other != row])))
        kept.remove(removed[-1])
    return removed


def test_several_outputs_and_classes_delete_what_refitting_would():
    with torch.no_grad():
        phi = np.c_[Plain().body(X).double().numpy(), np.ones(130)]
    both, labels = torch.stack([Y, 100 * X[:, 2] * X[:, 0]], 1), (Y > 1.5).long() + (Y > 3.5)
    found = deleted(Plain(2), data(lambda k: (X[k], both[k])), rarity=0)[0]
    assert found[:10] == by_refitting(phi, both.double().numpy(), np.ones(30))
    found, error = deleted(Plain(3), data(lambda k: (X[k], labels[k])), classes=True)
    hot = np.eye(3)[labels]
    assert found[:10] == by_refitting(phi, hot, 1 / (hot[100:] @ hot[:100].mean(0)))
    assert error == pytest.approx(
        np.sqrt(np.mean((Plain(3)(X[100:]).softmax(1).detach().numpy() - hot[100:]) ** 2)), rel=1e-5
    )
    as_numbers = deleted(Plain(), data(lambda k: (X[k], labels[k])), rarity=0)[0]
    assert as_numbers[:10] == by_refitting(phi, labels.double().numpy()[:, None], np.ones(30))


def test_an_output_that_is_not_the_heads_warns_and_goes_on():
    with pytest.warns(UserWarning, match="not its head's"):
        assert deleted(module(forward=lambda s, x: nn.functional.softplus(s.head(s.body(x)))), data())[0] == plain()[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the module's output")
        deleted(Plain(), data())


@pytest.mark.parametrize(
    ("model", "row", "options", "message"),
    [
        (lambda: module(forward=two), lambda k: (X[k, 1:], X[k, :1], Y[k]), {}, "cannot tell which part"),
        (Plain, lambda k: {"x": X[k], "y": Y[k]}, {"target": "price"}, "no target at 'price'"),
        (Plain, lambda k: {"a": X[k], "b": X[k], "y": Y[k]}, {}, "forward="),
        (lambda: Plain(3), lambda k: (X[k], k % 3), {}, "classes=True"),
        (lambda: Plain(3), lambda k: (X[k], Y[k]), {"classes": True}, "whole numbers"),
        (Plain, lambda k: (X[k].expand(4, 3), Y[k]), {}, "one line of features"),
    ],
)
def test_what_would_fail_after_the_training_is_refused_before_it(model, row, options, message):
    fitter = trainer(PARISCallback(head="head", **options))
    with pytest.raises(UserError, match=message):
        fitter.fit(model(), datamodule=data(row))
    assert fitter.global_step == 0


def as_dict(rows):
    x, y = map(torch.stack, zip(*rows, strict=True))
    return {"x": x + 1, "y": y}


@pytest.mark.parametrize("package", [pl, L])
def test_the_users_own_datamodule_keeps_its_split_hooks_collate_function_and_workers(package):
    class Own(package.LightningDataModule):
        def setup(self, stage):
            assert not hasattr(self, "rows")
            self.rows = TensorDataset(X, Y)

        def train_dataloader(self):
            return DataLoader(
                self.rows, 32, sampler=SubsetRandomSampler(range(100)), collate_fn=as_dict, num_workers=package is L
            )

        def val_dataloader(self):
            return DataLoader(self.rows, 16, sampler=SubsetRandomSampler(range(100, 130)), collate_fn=as_dict)

        def on_after_batch_transfer(self, batch, _):
            return batch | {"x": batch["x"] - 1}

    seen = []
    model = module(package, on_train_batch_start=lambda _, batch, __: seen.append(batch["x"]))
    wrapped = PrunableDataModule.wrap(Own())
    assert deleted(model, wrapped)[0] == plain()[0]
    assert wrapped.train_dataloader().num_workers == (package is L)
    assert torch.cat(seen[:4]).sum().item() == pytest.approx(X[:100].sum().item(), abs=1e-3)


def test_a_modules_own_hook_is_still_called_in_training():
    for package in (pl, L):
        calls = []
        model = module(
            package, on_after_batch_transfer=lambda s, batch, _, c=calls: c.append(s.trainer.training) or batch
        )
        trainer(package=package).fit(model, datamodule=data())
        assert calls == [True] * 4


def test_a_training_sampler_draws_only_kept_rows_and_never_validates():
    rows = data(sampler=WeightedRandomSampler(torch.arange(100.0), 300)).without(np.arange(90))
    assert set(torch.cat([y for _, y in rows.train_dataloader()]).tolist()) <= set(Y[90:100].tolist())
    assert torch.equal(torch.cat([y for _, y in rows.val_dataloader()]), Y[100:])


@pytest.mark.parametrize("package", [pl, L])
def test_resuming_keeps_the_deleted_rows_deleted(package, tmp_path):
    model, paris = module(package), PARISCallback(0.1, head="head", focus="all")
    (first := trainer(paris, package=package)).fit(model, datamodule=data())
    first.save_checkpoint(tmp_path / "after.ckpt")
    saver = package.pytorch.callbacks if package is L else package.callbacks
    saving = saver.ModelCheckpoint(tmp_path, "during")
    trainer(paris, saving, package=package, enable_checkpointing=True).fit(model, datamodule=paris.pruned_datamodule)
    for name in ("after", "during"):
        assert torch.load(tmp_path / f"{name}.ckpt", weights_only=True)["callbacks"]["PARISCallback"]["cycle"] == 1
        paris, rows = PARISCallback(0.1, head="head", focus="all"), data()
        trainer(paris, package=package, max_epochs=2).fit(
            module(package), datamodule=rows, ckpt_path=tmp_path / f"{name}.ckpt"
        )
        assert sorted({*range(100)} - {*rows.kept}) == sorted(plain()[0][:10])
        assert paris.deletions.removed.tolist() == plain()[0][10:]
    assert len(pickle.loads(pickle.dumps(paris)).pruned_datamodule.kept) == 81
