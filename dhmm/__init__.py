"""Hidden Markov models on corpora of any size.

The names in ``__all__`` are the public API; every submodule is private. They are imported on
first use, so that ``import dhmm`` loads none of Numba, Dask and scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dhmm.version import VERSION as __version__

if TYPE_CHECKING:
    from dhmm.commands.check import check as check
    from dhmm.commands.features import features as features
    from dhmm.commands.info import info as info
    from dhmm.commands.lm import lm as lm
    from dhmm.commands.score import score as score
    from dhmm.errors import DhmmError as DhmmError
    from dhmm.errors import DhmmWarning as DhmmWarning
    from dhmm.errors import InputError as InputError
    from dhmm.store.view import open_store as open_store

_HOMES = {
    "check": "commands.check",
    "DhmmError": "errors",
    "DhmmWarning": "errors",
    "InputError": "errors",
    "features": "commands.features",
    "info": "commands.info",
    "lm": "commands.lm",
    "open_store": "store.view",
    "score": "commands.score",
}

__all__ = ["__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dhmm' has no attribute {name!r}")
    return getattr(import_module(f"dhmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
