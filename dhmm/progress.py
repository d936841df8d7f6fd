"""Messages about work under way. The command line shows them on standard error.

Everything also goes to the ``dhmm`` logger, which is silent until a program configures logging.
"""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dhmm.errors import DhmmWarning

LOGGER = logging.getLogger("dhmm")
_SECONDS_BETWEEN_LINES = 2.0

# Set while a task runs on a worker: takes a kind ("notice" or "warning") and a text to the client.
RELAY: ContextVar[Callable[[str, str], None] | None] = ContextVar("relay", default=None)

_shown = False
_display: Any = None  # Rich's live display, while a bar is open on a terminal.


def notice(message: str) -> None:
    """Tell the user something worth a line of its own."""
    if relay := RELAY.get():
        relay("notice", message)
        return
    LOGGER.info(message)
    if _shown:
        _print(message)


def _print(message: str) -> None:
    if _display is None:
        print(message, file=sys.stderr, flush=True)
    else:
        _display.console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def hushed() -> Iterator[None]:
    """Drop notices, for work that is one small step of other work."""
    before = RELAY.get()

    def relay(kind: str, text: str) -> None:
        if kind != "notice" and before:
            before(kind, text)

    token = RELAY.set(relay)
    try:
        yield
    finally:
        RELAY.reset(token)


@contextmanager
def shown() -> Iterator[None]:
    """Show notices, warnings and bars on standard error."""
    global _shown
    show_other = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        if issubclass(category, DhmmWarning):
            _print(f"warning: {message}")
        else:
            show_other(message, category, *place, **options)

    before, _shown, warnings.showwarning = _shown, True, show
    try:
        yield
    finally:
        _shown, warnings.showwarning = before, show_other


class Bar:
    """How far a piece of work has come. Off a terminal, it prints a line now and then."""

    def __init__(self, description: str, total: float | None, *, patience: float) -> None:
        self._description, self._total, self._done = description, total, 0.0
        self._started = self._printed = time.monotonic()
        self._patience = patience
        self._task: Any = None
        self._unprinted = True

    def advance(self, steps: float = 1) -> None:
        """Count steps as done."""
        self._done += steps
        self._update()

    def describe(self, text: str) -> None:
        """Replace the text beside the bar."""
        self._description = text
        self._update()

    def _update(self) -> None:
        now, self._unprinted = time.monotonic(), True
        elapsed = now - self._started
        if self._task is not None:
            _display.update(
                self._task,
                description=self._description,
                completed=self._done,
                visible=elapsed >= self._patience,
            )
        elif now - self._printed >= max(_SECONDS_BETWEEN_LINES, self._patience, elapsed / 20):
            line = self._description
            if self._total and 0 < self._done < self._total:
                left = elapsed * (self._total / self._done - 1)
                line += f" ({self._done / self._total:.0%}, {clock(left)} left)"
            notice(line)
            self._printed, self._unprinted = now, False


def clock(seconds: float) -> str:
    """A duration as ``h:mm:ss``."""
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@contextmanager
def bar(description: str, total: float | None, *, patience: float = 0.0) -> Iterator[Bar]:
    """A progress bar, which leaves its last description behind as a line. Bars may be nested.

    A bar with ``patience`` appears only after that many seconds, and leaves nothing behind.
    """
    global _display
    opened = Bar(description, total, patience=patience)
    outermost = _shown and _display is None and sys.stderr.isatty()
    if outermost:
        _display = _start_display()
    if _display is not None:
        opened._task = _display.add_task(description, total=total, visible=not patience)
    try:
        yield opened
    finally:
        if opened._task is not None:
            _display.remove_task(opened._task)
        if outermost:
            _display.stop()
            _display = None
    if opened._unprinted and not patience:
        notice(f"{opened._description} ({time.monotonic() - opened._started:.1f} s)")


def _start_display() -> Any:
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    display.start()
    return display
