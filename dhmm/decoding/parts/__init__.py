"""What a model's parts do in decoding: the module ``NAME`` acts for the part ``NAME``.

A module may define any of these. Batches hold the frames that the emissions see.

- ``search(model, batch, task) -> list[list[Hypothesis]] | None`` replaces the beam search, unless
  it gives None.
- ``rescore(model, batch, task, candidates) -> list[list[Hypothesis]]`` reorders the N-best lists;
  ``n_best(model, task) -> int`` says how long it wants them.
- ``phone_starts(model, batch, phones, starts) -> Array`` moves the boundaries of an alignment.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from dhmm.discovery import module_names
from dhmm.models.model import Model


def hooks(model: Model, name: str) -> list[Callable[..., Any]]:
    """The functions of this name that the model's parts bring."""
    modules = [import_module(f"{__name__}.{part}") for part in model.parts if part in _modules()]
    return [getattr(module, name) for module in modules if hasattr(module, name)]


@cache
def _modules() -> list[str]:
    return module_names(sys.modules[__name__])
