"""Finding the commands, running one, and turning what goes wrong into a message and a status."""

import errno
import importlib
import os
import pkgutil
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from dhmm import progress
from dhmm.errors import DhmmError, InputError
from dhmm.retries import DRIVER_LIBRARIES
from dhmm.version import VERSION

_FIRST = (
    "demo",
    "check",
    "features",
    "train",
    "decode",
    "align",
    "review",
    "score",
    "report",
    "info",
)
_RESUME = "Run the same command again: it goes on from the last finished step."
_UNEXPECTED = "dhmm met a fault that it cannot explain. No finished work is lost."
_REPORT = f"Please report the command, the traceback above, and the version: dhmm {VERSION}."
_SECONDS_TO_STOP = 8.0


class _Stopped(BaseException):
    """A signal asked the job to stop."""


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dhmm {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Train hidden Markov models on speech, then decode and align with them.

    New here? Run `dhmm demo`.
    """


def application() -> typer.Typer:
    """Every command, the everyday ones first."""
    app = typer.Typer(
        name="dhmm",
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    names = [module.name for module in pkgutil.iter_modules([os.path.dirname(__file__)])]
    for name in sorted(names, key=lambda name: (*_FIRST, name).index(name)):
        command = getattr(importlib.import_module(f"dhmm.cli.{name}"), "command", None)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name.replace("_", "-"))
        elif command:
            app.command(name.replace("_", "-"))(command)
    return app


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: with 0, with 2 for bad input or usage, and otherwise with 1."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        with _stopping_on_signals(), progress.shown():
            application()(arguments, prog_name="dhmm")
    except _Stopped as stop:
        print(f"Stopped. {_RESUME}", file=sys.stderr)
        sys.exit(128 + stop.args[0])
    except DhmmError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail(f"out of memory\nUse fewer --workers, or a smaller DHMM_CACHE_MB. {_RESUME}", 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        where = f"{error.filename}: " if error.filename else ""
        remedy = f"\nMake room on the disk. {_RESUME}" if full else ""
        _fail(f"{where}{error.strerror or error}{remedy}", 1)
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in DRIVER_LIBRARIES:
            traceback.print_exception(error)
            _fail("\n".join([_UNEXPECTED, *getattr(error, "__notes__", ()), _REPORT]), 1)
        _fail(f"the object store failed: {error}\nCheck its address and credentials. {_RESUME}", 1)
    sys.exit(0)


def _fail(message: str, status: int) -> NoReturn:
    print("error: " + message.replace("\n", "\n       "), file=sys.stderr)
    sys.exit(status)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """The first signal unwinds the job. A second, or a slow unwinding, ends it where it stands,
    which is safe: every file is written at one stroke, and workers end with their parent."""

    def stop(number: int, _: Any) -> None:
        for each in before:
            signal.signal(each, signal.SIG_DFL)
        deadline = threading.Timer(_SECONDS_TO_STOP, os._exit, [128 + number])
        deadline.daemon = True
        deadline.start()
        raise _Stopped(number)

    numbers = (signal.SIGINT, signal.SIGTERM)
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, stop) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is stop:
                signal.signal(number, handler)
