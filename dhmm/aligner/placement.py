"""Place the words of transcripts that may be wrong, and measure how well each fits.

The yardstick is the *background*: a frame's mean likelihood under all the model's emissions. The
right state is likelier than that and a wrong one far less likely, whatever the model and the
voice. A frame's *fit* is the logarithm of that ratio, and the filler has a fixed one.

The mixtures alone decide which words were said: a network is so sure of its mistakes that right
words would be doubted, and wrong ones placed. Its scores count for the boundaries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from dhmm.aligner.background import USUAL_STEP, background, kept_with_form
from dhmm.arrays import Array, offsets_of, owners_of, take_rows
from dhmm.graphs.graph import PAUSE
from dhmm.graphs.lexicon import UNKNOWN
from dhmm.graphs.tolerance import USUAL_COSTS, Costs, Leeway, tolerant_strings, with_filler
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.search.decodable import Decodable
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.borrowing import Borrowed
from dhmm.models.model import Model
from dhmm.search.best_paths import Alignment, Spans, graph_of, read_traces
from dhmm.search.scores import scores_of
from dhmm.store.batch import Batch

FILLER_FIT = -1.5

# Right words fit another language's phones worse, by so many nats a frame. And one of those phones
# may fit so badly that the filler would take its place, did that not cost so many nats more.
_BORROWED_FIT, _BORROWED_COST = 1.0, 200.0
_BEAM = 300.0
_MOST_ACTIVE = 3000


@dataclass(frozen=True)
class Placement:
    """An alignment under ``model``, which has the filler. A *word* is one of the strings'."""

    model: Model
    scores: Decodable  #: All of the model's, and the filler's.
    alignment: Alignment
    fit: Array  #: [frame]
    offsets: Array  #: [utterance + 1], of words. An utterance with no path has none.
    word: Array  #: [word]: its number in the strings
    span: Array  #: [word]: its row in ``alignment.words``, which it may share with others
    placed: Array  #: bool [word]: false if the filler stands in for it

    @property
    def filled(self) -> Array:
        """Whether each row of ``alignment.words`` is the filler's."""
        return self.alignment.words.item == len(self.model.lexicon.words) - 1

    def fits_of(self, spans: Spans) -> Array:
        """The summed fit of each of the alignment's words or phones."""
        before = np.concatenate([[0.0], np.cumsum(self.fit, dtype=np.float64)])
        return before[spans.stop] - before[spans.start]

    def without_filler(self) -> Alignment:
        """The alignment, with no state for the filler's frames."""
        state, filler = self.alignment.state, self.model.topology.n_states - 1
        return replace(self.alignment, state=np.where(state == filler, -1, state))


class Placer:
    """The graph of a string of the lexicon's words for each utterance, to search many times.

    The filler says ``UNKNOWN``. If ``open_ended``, a string may go on after its audio.
    """

    def __init__(
        self,
        model: Model,
        strings: Sequence[Sequence[int]],
        *,
        open_ended: bool = False,
        costs: Costs = USUAL_COSTS,
        leeway: Array | Leeway = Leeway.SKIPS,
    ) -> None:
        is_borrowed = model.has(Borrowed)
        self._allowance, dearer = _BORROWED_FIT * is_borrowed, _BORROWED_COST * is_borrowed
        self._beam, costs = _BEAM + dearer, costs._replace(opening=costs.opening + dearer)
        self._said = np.fromiter(chain.from_iterable(strings), np.int64)
        self._first_word = offsets_of([len(string) for string in strings])
        used = np.unique(np.append(self._said, 0))
        lexicon, topology, tying = with_filler(
            model.lexicon.take(used), model.topology, model.tying, model.emissions.n_emissions
        )
        number = np.zeros(len(model.lexicon.words), np.int64)
        number[used], number[model.lexicon.index[UNKNOWN]] = np.arange(len(used)), len(used)
        numbers = number[self._said].tolist()
        renumbered = [numbers[first:stop] for first, stop in pairwise(self._first_word.tolist())]
        self._network = tolerant_strings(
            renumbered, lexicon, open_ended=open_ended, costs=costs, leeway=leeway
        )
        self._tolerant = replace(model, lexicon=lexicon, topology=topology, tying=tying)
        self._graph = graph_of(self._tolerant, self._network)

    def place(
        self,
        judge: Model,
        batch: Batch,
        *,
        most_active: int = _MOST_ACTIVE,
        filler_fit: float = FILLER_FIT,
        background_step: int = USUAL_STEP,
        filler_pauses: bool = False,
    ) -> Placement:
        """Align frames, as the emissions of ``judge`` see them. It has the model's states.

        If ``filler_pauses``, the filler also fits whatever a pause does.
        """
        filler_fit -= self._allowance
        like = tuple(judge.tying.silent_emissions(judge.topology).tolist()) if filler_pauses else ()
        scores = with_filler_scores(scores_of(judge, batch), filler_fit, background_step, like)
        settings = SearchSettings(self._beam, 3 * self._beam, most_active, trace_states=True)
        mixtures = replace(scores, table=None)
        traces = viterbi(self._graph.arcs, mixtures, settings)
        alignment = read_traces(self._tolerant, batch.offsets, self._graph, traces)
        taken, network = alignment.network_arc, self._network
        passed = np.where(taken == PAUSE, 0, network.target[taken] - network.source[taken])
        span = owners_of(offsets_of(passed))
        own = mixtures.band(np.maximum(alignment.emission, 0)[:, None])
        fit = own[:, 0] - scores.inputs[:, -1] + self._allowance
        offsets = offsets_of(passed)[alignment.words.offsets]
        word = self._said[np.arange(len(span)) + (self._first_word - offsets)[owners_of(offsets)]]
        placed = taken[span] < len(self._said)
        return Placement(self._tolerant, scores, alignment, fit, offsets, word, span, placed)


def place(model: Model, batch: Batch, strings: Sequence[Sequence[int]]) -> Placement:
    """Align frames, as the emissions see them, with a string of the lexicon's words each."""
    return Placer(model, strings).place(model, batch)


def with_filler_scores(
    own: Decodable, fit: float = FILLER_FIT, step: int = USUAL_STEP, like: tuple[int, ...] = ()
) -> Decodable:
    """With one more emission. The background is one more input, which all others ignore.

    The mean likelihood of the emissions ``like`` is added to the filler's own.
    """
    form, table = own.form, own.table
    wider = _with_filler(form, fit, like)
    inputs = np.column_stack([own.inputs, background(form, own.inputs, own.offsets, step)])
    if table is None:
        return Decodable(wider, inputs, own.offsets)
    # A network scores a state against all the states, which is what the filler stands for: so 0.
    return Decodable(
        wider, inputs, own.offsets, lambda *rows: np.pad(table(*rows), ((0, 0), (0, 1)))
    )


@kept_with_form
def _with_filler(form: LinearForm, fit: float, like: tuple[int, ...]) -> LinearForm:
    width = len(form.centre)
    columns = [width, 2 * width] if form.squares else [width]
    coefficients = np.pad(np.insert(form.coefficients, columns, 0.0, axis=1), ((0, 1), (0, 0)))
    coefficients[-1, [width, -1]] = 1.0, fit
    if like:
        borrowed = coefficients[take_rows(form.offsets, np.array(like))[0]]
        borrowed[:, -1] -= np.log(len(like))
        coefficients = np.vstack([coefficients, borrowed])
    return form._replace(
        coefficients=np.ascontiguousarray(coefficients),
        offsets=np.append(form.offsets, len(coefficients)),
        centre=np.append(form.centre, np.float32(0)),
        scale=np.append(form.scale, np.float32(1)),
    )
