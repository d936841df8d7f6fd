"""Checks of a cluster before it gets work: the same software everywhere, and the data in sight."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from dhmm import locations
from dhmm.engine.connection import Connection
from dhmm.errors import DhmmWarning, InputError

_SAME_FOR_THE_SAME_BITS = ("numpy", "numba")
_MOST_NAMED = 5


def _version_reporter() -> Callable[[], dict[str, str | None]]:
    """A closure is pickled whole, so it runs even where dhmm is not installed."""
    others = _SAME_FOR_THE_SAME_BITS

    def versions() -> dict[str, str | None]:
        from importlib import import_module, metadata

        found: dict[str, str | None] = dict.fromkeys(("dhmm", *others))
        try:
            found["dhmm"] = import_module("dhmm").__version__
            found.update({name: metadata.version(name) for name in others})
        except ImportError:
            pass
        return found

    return versions


def require_same_software(connection: Connection, workers: Sequence[str]) -> None:
    """Refuse another dhmm on the scheduler or a worker, and warn of another NumPy or Numba."""
    reporter, client = _version_reporter(), connection.client
    ours = reporter()
    found = {f"worker {name}": got for name, got in _ask(connection, workers, reporter).items()}
    found["the scheduler"] = connection.run(lambda: client.run_on_scheduler(reporter))
    for package, version in ours.items():
        odd = [
            f"{who} has {package} {theirs[package]}"
            if theirs[package]
            else f"{who} lacks {package}"
            for who, theirs in found.items()
            if theirs[package] != version
        ]
        cause = f"{_listing(odd)}, but this job has {package} {version}"
        if odd and package == "dhmm":
            raise InputError(cause, remedy="Install the same version of dhmm everywhere.")
        if odd:
            warnings.warn(f"{cause}; the last bits of results may vary", DhmmWarning, stacklevel=2)


def require_visible(connection: Connection, workers: Sequence[str], location: str) -> None:
    """Refuse workers that cannot see a file or a folder."""
    answers = _ask(connection, workers, _obstacle, location)
    blind = [f"worker {name} ({obstacle})" for name, obstacle in answers.items() if obstacle]
    if blind:
        raise InputError(
            f"{_listing(blind)} cannot see this",
            file=location,
            remedy="Put it on a file system that every worker mounts at the same path, or in an "
            "object store for which they have credentials.",
        )


def _obstacle(location: str) -> str | None:
    try:
        return None if locations.exists(location) else "not found"
    except Exception as error:  # Each object store's driver has its own exceptions.
        return f"{type(error).__name__}: {error}"


def _ask(
    connection: Connection, workers: Sequence[str], function: Callable[..., Any], *arguments: Any
) -> dict[str, Any]:
    """Each worker's answer. One that has just died gives none, and gets no work either."""
    return connection.run(
        lambda: connection.client.run(function, *arguments, workers=workers, on_error="ignore")
    )


def _listing(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
