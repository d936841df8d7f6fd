"""Place the words of transcripts that may be wrong, and measure how well each fits.

The yardstick is the *background*: a frame's mean likelihood under all the model's emissions. The
right state is likelier than that and a wrong one far less likely, whatever the model and the
voice. A frame's *fit* is the logarithm of that ratio, and the filler has a fixed one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.emissions.family import Emissions, LinearForm
from dhmm.graphs.graph import PAUSE
from dhmm.graphs.lexicon import UNKNOWN
from dhmm.graphs.tolerance import tolerant_strings, with_filler
from dhmm.kernels.mixtures.scoring import score_all
from dhmm.kernels.search.chains import score_band
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.model import Model
from dhmm.search.best_paths import Alignment, graph_of, read_traces
from dhmm.store.batch import Batch

FILLER_FIT = -1.5

_BEAM = 300.0
_MOST_ACTIVE = 3000
_FEWEST_EMISSIONS, _FEWEST_COMPONENTS = 400, 4000  # in the background, if there are so many
_SCORES_AT_ONCE = 1 << 20


class Scorer(NamedTuple):
    """A model's emissions and the filler's, with a batch's frames, as the kernels take them."""

    form: LinearForm
    inputs: Array  #: The model's own inputs, and then the background.


@dataclass(frozen=True)
class Placement:
    """An alignment under ``model``, which has the filler. A *word* is one of the strings'."""

    model: Model
    scorer: Scorer
    alignment: Alignment
    fit: Array  #: [frame]
    offsets: Array  #: [utterance + 1], of words. An utterance with no path has none.
    span: Array  #: [word]: its row in ``alignment.words``, which it may share with others
    placed: Array  #: bool [word]: false if the filler stands in for it

    @property
    def filled(self) -> Array:
        """Whether each row of ``alignment.words`` is the filler's."""
        return self.alignment.words.item == len(self.model.lexicon.words) - 1

    def span_fits(self) -> Array:
        """The summed fit of each row of ``alignment.words``."""
        before = np.concatenate([[0.0], np.cumsum(self.fit, dtype=np.float64)])
        return before[self.alignment.words.stop] - before[self.alignment.words.start]

    def without_filler(self) -> Alignment:
        """The alignment, with no state for the filler's frames."""
        state, filler = self.alignment.state, self.model.topology.n_states - 1
        return replace(self.alignment, state=np.where(state == filler, -1, state))


def place(
    model: Model,
    batch: Batch,
    strings: Sequence[Sequence[int]],
    *,
    open_ended: bool = False,
    most_active: int = _MOST_ACTIVE,
) -> Placement:
    """Align frames, as the emissions see them, with a string of the lexicon's words each.

    The filler says ``UNKNOWN``. If ``open_ended``, a string may go on after its audio.
    """
    emissions = model.emissions
    used = np.unique(np.concatenate([[0], *strings])).astype(np.int64)
    lexicon, topology, tying = with_filler(
        model.lexicon.take(used), model.topology, model.tying, emissions.n_emissions
    )
    number = np.zeros(len(model.lexicon.words), np.int64)
    number[used], number[model.lexicon.index[UNKNOWN]] = np.arange(len(used)), len(used)
    renumbered = [number[list(string)].tolist() for string in strings]
    network = tolerant_strings(renumbered, lexicon, open_ended=open_ended)
    tolerant = replace(model, lexicon=lexicon, topology=topology, tying=tying)
    graph, scorer = graph_of(tolerant, network), scorer_of(emissions, batch.frames)
    settings = SearchSettings(_BEAM, 3 * _BEAM, most_active, trace_states=True)
    traces = viterbi(graph.arcs, scorer.form, scorer.inputs, batch.offsets, settings)
    alignment = read_traces(tolerant, batch.offsets, graph, traces)
    taken = alignment.network_arc
    passed = np.where(taken == PAUSE, 0, network.target[taken] - network.source[taken])
    span = owners_of(offsets_of(passed))
    own = score_band(*scorer, np.maximum(alignment.emission, 0)[:, None])
    fit = own[:, 0] - scorer.inputs[:, -1]
    offsets = offsets_of(passed)[alignment.words.offsets]
    placed = taken[span] < sum(map(len, strings))
    return Placement(tolerant, scorer, alignment, fit, offsets, span, placed)


def scorer_of(emissions: Emissions, frames: Array) -> Scorer:
    """The background is one more input, which every emission ignores but the filler's."""
    own, form = emissions.inputs(frames), emissions.linear_form
    width = own.shape[1]
    inputs = np.empty((len(own), width + 1), np.float32)
    inputs[:, :width] = own
    sample = _thinned(form)
    step = 16 * max(_SCORES_AT_ONCE // 16 // len(sample.offsets), 1)
    for first in range(0, len(own), step):
        scores = score_all(sample, own[first : first + step])
        best = scores.max(axis=1)
        scores -= best[:, None]
        np.exp(np.maximum(scores, -50, out=scores), out=scores)
        inputs[first : first + step, width] = best + np.log(scores.mean(axis=1))
    columns = [width, 2 * width] if form.squares else [width]
    coefficients = np.pad(np.insert(form.coefficients, columns, 0.0, axis=1), ((0, 1), (0, 0)))
    coefficients[-1, [width, -1]] = 1.0, FILLER_FIT
    wider = form._replace(
        coefficients=np.ascontiguousarray(coefficients),
        offsets=np.append(form.offsets, len(coefficients)),
        centre=np.append(form.centre, np.float32(0)),
        scale=np.append(form.scale, np.float32(1)),
    )
    return Scorer(wider, inputs)


def _thinned(form: LinearForm) -> LinearForm:
    """An even sample of a large model's emissions gives nearly its background."""
    n_emissions = len(form.offsets) - 1
    stride = min(len(form.coefficients) // _FEWEST_COMPONENTS, n_emissions // _FEWEST_EMISSIONS)
    rows, offsets = take_rows(form.offsets, np.arange(0, n_emissions, max(stride, 1)))
    return form._replace(coefficients=form.coefficients[rows], offsets=offsets)
