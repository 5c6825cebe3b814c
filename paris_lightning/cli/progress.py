"""How every command shows that it is at work. This imports no large library, so that a first line comes at once."""

import sys
import threading
import time
from typing import Self, TextIO

from paris_lightning.basics import machine
from paris_lightning.basics.monitor import Monitor
from paris_lightning.basics.phrases import counted

MARK = "... "
"""A printed line of progress begins with this."""
TICK_SECONDS = 0.5
QUIET_SECONDS = 3.5
QUIET_SHARE = 0.1
"""In a pipe, the status is printed after a silence of `QUIET_SECONDS`, or of this share of the command's time."""
COMMAND_START = time.monotonic()


def announce(text: str, stream: TextIO | None = None) -> None:
    """Say what the command is about to do. Call this before any slow import."""
    if machine.is_first_process():
        print(f"{MARK}{text}", file=stream, flush=True)


class Progress(Monitor):
    """Shows the status within a `with` block: on one line that is redrawn, or in a pipe whenever there is a silence.

    Args:
        stream: the default is the standard output. Give another if that one carries results.
        name: begins the line.
        live: whether a terminal's line may be redrawn, which jobs that run at once cannot share.
    """

    def __init__(self, stream: TextIO | None = None, name: str = "", *, live: bool = True) -> None:
        self.stream = stream or sys.stdout
        self.name = name
        self.last_cycle = ""
        self.stage = "loading libraries"
        self.last_epoch = ""
        self.start = self.last_said = time.monotonic()
        self.live = None
        if live and self.stream.isatty():
            from rich.console import Console
            from rich.live import Live
            from rich.spinner import Spinner

            self.spinner = Spinner("dots", style="status.spinner")
            self.live = Live(
                self.spinner,
                console=Console(file=self.stream, soft_wrap=True),
                transient=True,
                redirect_stdout=self.stream is sys.stdout,
                redirect_stderr=sys.stderr.isatty(),
            )

    def __enter__(self) -> Self:
        self.ended = threading.Event()
        self.clock = threading.Thread(target=self._keep_showing, daemon=True)
        if self.live:
            self._redraw()
            self.live.start(refresh=True)
        if machine.is_first_process():
            self.clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        if self.clock.is_alive():
            self.clock.join()
        if self.live:
            self.live.stop()

    def say(self, line: str) -> None:
        """Print a line that stays."""
        self.last_said = time.monotonic()
        if self.live:
            self.live.console.print(line, markup=False, highlight=False, emoji=False)
        else:
            self.stream.write(f"{line}\n")  # in one piece, since the clock's thread writes too
            self.stream.flush()

    def status(self, text: str) -> None:
        self.stage = text
        self.last_epoch = ""
        self._redraw()

    def waiting(self, text: str) -> None:
        self.status(text)
        self.say(text)

    def epoch(self, values: dict[str, float]) -> None:
        if self.last_cycle:
            self.stage = ""
        count = int(values.get("train/members", 0))
        members = f", {counted(count, 'member')} training" if count else ""
        self.last_epoch = f"epoch {values['epoch']:.0f}{members}"
        self._redraw()

    def _line(self) -> str:
        seconds = f"{time.monotonic() - self.start:.0f} s"
        return " | ".join(filter(None, (self.name, self.last_cycle, self.stage, self.last_epoch, seconds)))

    def _redraw(self) -> None:
        if self.live:
            from rich.text import Text

            self.spinner.update(text=Text(self._line()))

    def _keep_showing(self) -> None:
        while not self.ended.wait(TICK_SECONDS):
            self._redraw()
            now = time.monotonic()
            longest_silence = max(QUIET_SECONDS, QUIET_SHARE * (now - COMMAND_START))
            if not self.live and now - self.last_said > longest_silence:
                try:
                    self.say(f"{MARK}{self._line()}")
                except BrokenPipeError:  # the command's next line meets it too, and ends it
                    return
