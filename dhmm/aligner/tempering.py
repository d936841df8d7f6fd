"""A model on an encoder's frames, made no surer of itself than one on cepstra.

The aligner's beams, its filler and its doubts are measured in the nats of cepstra. An encoder's
states lie several times as far apart, so one frame a little out of place would cost a whole word.
"""

from dataclasses import replace

from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.frontend.encoder import Encoder
from dhmm.models.model import Model

_WIDENING = 4.0  # of variances. From 3 to 5 gives about the same boundaries.


def hears_encoder(model: Model) -> bool:
    return isinstance(model.front_end.analysis, Encoder)


def tempered(model: Model) -> Model:
    """With wider Gaussians, if it has an encoder."""
    if not hears_encoder(model):
        return model
    pairs = {"emissions": model.emissions, "unadapted": model.unadapted}.items()
    widened = {
        name: replace(mixtures, variances=_WIDENING * mixtures.variances)
        for name, mixtures in pairs
        if isinstance(mixtures, DiagonalMixtures)
    }
    return replace(model, **widened)  # type: ignore[arg-type]
