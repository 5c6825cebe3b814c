"""How the process of a fit ends.

Left to itself, Lightning turns SIGTERM into exit status 0, and Ctrl-C into `sys.exit`.
"""

import atexit
import signal
import time
from contextlib import suppress
from typing import Any

from paris_lightning.training.packages import Callback

EXIT_PAUSE_SECONDS = 0.5


def _pause() -> None:
    time.sleep(EXIT_PAUSE_SECONDS)


def pause_at_exit() -> None:
    """Have one process of a distributed fit wait a moment before Python shuts down.

    Gloo's threads free the tensors of the last collective after it has returned, and need the GIL to do so. If
    Python is shutting down by then, the process aborts (PyTorch issue 190489), and takes the finished fit with it.
    """
    atexit.unregister(_pause)
    atexit.register(_pause)


class PauseAtExit(Callback):
    """Calls `pause_at_exit` in each process of a fit."""

    def on_fit_start(self, *_: Any) -> None:
        pause_at_exit()


class RestoreSigterm(Callback):
    """Gives SIGTERM back to whatever handled it before the fit."""

    def setup(self, *_: Any, **__: Any) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        with suppress(ValueError, TypeError):  # not the main thread, or a handler that is not Python's
            signal.signal(signal.SIGTERM, self.handler)


def fit(trainer: Any, module: Any, data: Any) -> None:
    """Call `trainer.fit`, so that Ctrl-C raises KeyboardInterrupt and an unhandled SIGTERM kills the process.

    The Trainer, the module and the DataModule may come from either Lightning package.
    """
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit(module, datamodule=data)
    except SystemExit as leaving:
        if not isinstance(leaving.__context__, KeyboardInterrupt):
            raise
        with suppress(ValueError, TypeError):
            signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    finally:
        if trainer.received_sigterm and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.raise_signal(signal.SIGTERM)
