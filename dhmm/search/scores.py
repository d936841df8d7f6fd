"""The scores that a model gives to frames: those of its mixtures, and of any network it has."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions
from dhmm.kernels.mixtures.scoring import score_all
from dhmm.kernels.search.decodable import Decodable
from dhmm.models.delay_network import DelayNetwork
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
        low, high = _widened(batch, begin, stop, max(extra.reach for extra in extras))
        first, *others = (extra.scores(batch.frames[low:high]) for extra in extras)
        return sum(others, first)[begin - low : stop - low, columns]

    scores = mixture_scores(emissions, batch.frames, batch.offsets)
    return replace(scores, table=table) if extras else scores


def listening_scores(model: Model, batch: Batch) -> Decodable:
    """What the beam search takes: ``scores_of``, blended with those of any delay network."""
    plain, network = scores_of(model, batch), model.part(DelayNetwork)
    if network is None:
        return plain

    def table(begin: int, stop: int) -> Array:
        scores = score_all(plain.form, plain.inputs[begin:stop])
        if plain.table is not None:
            scores += plain.table(begin, stop)
        low, high = _widened(batch, begin, stop, network.reach)
        network.blend(batch.frames[low:high], begin - low, scores)
        return scores

    nothing = np.broadcast_to(np.float32(0), (len(batch.frames), plain.form.n_emissions))
    return replace(Decodable.of_table(nothing, batch.offsets), table=table)


def _widened(batch: Batch, begin: int, stop: int, reach: int) -> Array:
    """A network sees the frames on either side too, as far as the utterance goes."""
    row = int(batch.offsets.searchsorted(begin, side="right")) - 1
    return np.clip([begin - reach, stop + reach], *batch.offsets[row : row + 2])


def mixture_scores(emissions: Emissions, frames: Array, offsets: Array) -> Decodable:
    """For emissions that are not a model's own, in which its network has no say."""
    return Decodable(emissions.linear_form, emissions.inputs(frames), offsets)


def first_pass_model(model: Model) -> Model:
    """For frames that are not yet adapted to their speaker, which a network has never seen."""
    if model.unadapted is None:
        return model
    return replace(model, emissions=model.unadapted).without(ExtraScores, DelayNetwork)
