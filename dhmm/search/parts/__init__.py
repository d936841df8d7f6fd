"""What a model's parts do in decoding: the module ``NAME`` acts for the part ``NAME``.

A module may define any of these. Batches hold the frames that the emissions see.

- ``search(model, batch, task) -> list[list[Hypothesis]] | None`` replaces the beam search, unless
  it gives None.
- ``rescore(model, batch, task, candidates) -> list[list[Hypothesis]]`` reorders the N-best lists;
  ``n_best(model, task) -> int`` says how long it wants them.
- ``phone_starts(model, batch, phones, starts) -> Array`` moves the boundaries of an alignment.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from dhmm.models.model import Model

_HERE = "duration_mixtures inventory phone_bigram phone_durations speaker_means state_histograms"
_MODULES = {name: f"{__name__}.{name}" for name in _HERE.split()}
_MODULES["segmental"] = "dhmm.methods.segmental.search"


def hooks(model: Model, name: str) -> list[Callable[..., Any]]:
    """The functions of this name that the model's parts bring."""
    modules = [import_module(_MODULES[part]) for part in model.parts if part in _MODULES]
    return [getattr(module, name) for module in modules if hasattr(module, name)]
