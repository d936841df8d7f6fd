"""A hard state for each frame: from the times of labels, by an even cut, or from best paths."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, ranges
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.tying import SINGLE
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.models.model import Model
from dhmm.search.best_paths import Spans
from dhmm.store.cache import cached
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition, features_of
from dhmm.training.gaussians import frame_sums
from dhmm.training.held_times import label_frames


@cached
def label_spans(
    partition: Partition, offsets: Array, lexicon: Lexicon, front_end: FrontEnd
) -> Spans:
    """The phone labels of a partition whose frames have these ``offsets``, as units."""
    counts, edges, units = [], [], []
    for row, utterance in enumerate(partition.utterances()):
        phones = [each for each in utterance.phones or () if each.end > each.start]
        counts.append(len(phones))
        found = label_frames(phones, offsets[row + 1] - offsets[row], front_end)
        edges.append(offsets[row] + found)
        units += [lexicon.index[each.label] for each in phones]
    start, stop = np.concatenate(edges, axis=1)
    return Spans(offsets_of(counts), start, stop, lexicon.first_unit[units].astype(np.int64))


def even_states(offsets: Array, units: Array, first_state: Array) -> Array:
    """Each frame's state, if the states of the segments between ``offsets`` last equally long."""
    owner = owners_of(offsets)
    half_frames = 2 * (np.arange(len(owner)) - offsets[owner]) + 1  # to the middle of the frame
    unit, lengths = units[owner], np.diff(offsets)[owner]
    return first_state[unit] + half_frames * np.diff(first_state)[unit] // (2 * lengths)


def target_emissions(partition: Partition, model: Model) -> Array:
    """Each frame's emission, or -1. The times of labels are trusted above the model's paths."""
    if model.lexicon.kind != "labels":
        return best_emissions(partition, model)
    offsets = features_of(partition, model).offsets
    spans = label_spans(partition, offsets, model.lexicon, model.front_end)
    rows, bounds = ranges(spans.start, spans.stop - spans.start)
    states, span = even_states(bounds, spans.item, model.topology.first_state), owners_of(bounds)
    left, right = spans.neighbours()
    columns = states, left[span], right[span], np.full(len(span), SINGLE), spans.item[span]
    targets = np.full(offsets[-1], -1)
    targets[rows] = model.tying.emissions_of(np.stack(columns, axis=1))
    return targets


def survey(partition: Partition, model: Model) -> dict[str, Array]:
    """How often each emission is the target, and the ``frame_sums``: what a network starts from."""
    targets = target_emissions(partition, model)
    counts = np.bincount(targets[targets >= 0], minlength=model.emissions.n_emissions)
    return {"counts": counts, "sums": frame_sums(partition, model)}


@cached
def best_emissions(partition: Partition, model: Model) -> Array:
    """The emission of each frame on the best path, or -1."""
    return align_partition(partition, model)[1].emission


def labelled_statistics(
    emissions: Emissions, frames: Array, rows: Array, labels: Array
) -> MixtureStatistics:
    """The statistics of ``frames[rows]``, each of which belongs to the emission of its label."""
    inputs, weights = emissions.inputs(frames), np.ones(len(rows), np.float32)
    return MixtureStatistics(accumulate(emissions.linear_form, inputs, rows, labels, weights))
