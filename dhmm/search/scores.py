"""The scores that a model gives to frames: those of its mixtures, and of any network it has."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.kernels.search.decodable import Decodable
from dhmm.models.model import Model
from dhmm.models.parts import ExtraScores
from dhmm.store.batch import Batch


def scores_of(
    model: Model, batch: Batch, *, variants: tuple[Emissions, Array] | None = None
) -> Decodable:
    """What every search takes, from frames as the emissions see them.

    ``variants`` are other emissions to score with, and the model's own that each came from, whose
    extra scores it shares.
    """
    emissions, columns = variants or (model.emissions, slice(None))
    extras = model.parts_like(ExtraScores)

    def table(begin: int, stop: int) -> Array:
        """A part sees the frames on either side too, as far as the utterance goes."""
        row = int(batch.offsets.searchsorted(begin, side="right")) - 1
        reach = max(extra.reach for extra in extras)
        low, high = np.clip([begin - reach, stop + reach], *batch.offsets[row : row + 2])
        first, *others = (extra.scores(batch.frames[low:high]) for extra in extras)
        return sum(others, first)[begin - low : stop - low, columns]

    scores = mixture_scores(emissions, batch.frames, batch.offsets)
    return replace(scores, table=table) if extras else scores


def mixture_scores(emissions: Emissions, frames: Array, offsets: Array) -> Decodable:
    """For emissions that are not a model's own, in which its network has no say."""
    return Decodable(emissions.linear_form, emissions.inputs(frames), offsets)


def first_pass_model(model: Model) -> Model:
    """For frames that are not yet adapted to their speaker, which a network has never seen."""
    if model.unadapted is None:
        return model
    return replace(model, emissions=model.unadapted).without(ExtraScores)
