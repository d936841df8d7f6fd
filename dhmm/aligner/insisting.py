"""Give their phones to the words that the filler stood in for.

The filler stands in for words that were not said, but also for right words that noise, an accent
or an untranscribed neighbour has made hard to hear. What tells them apart is time. Where the filler
took enough for the words, they are aligned with its frames alone, and may not be passed over. So a
word that is in fact wrong takes nothing from its neighbours.
"""

import numpy as np

from dhmm.aligner.boundaries import without_brief_pauses
from dhmm.aligner.phone_table import PhoneTable, visit_times
from dhmm.aligner.placement import Placement, Placer
from dhmm.aligner.uncertainty import OF_FORCED_WORDS
from dhmm.arrays import Array, owners_of
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.segment_graphs import fewest_frames
from dhmm.graphs.tolerance import Leeway
from dhmm.graphs.tying import POSITIONS
from dhmm.models.model import Model
from dhmm.store.batch import Batch

_LONGEST_RUN = 100  # words: a longer passage that fits nowhere is not a matter of hearing
# Times are in shares of the least that the words' states need. A word that is swallowed, as "your"
# often is, may have under half of it; one that was not said mostly has a frame or two.
_SWALLOWED = 1 / 3
_SLOWEST = 6.0  # One word takes all of the filler's time, unless there is more than this.


def fewest_word_frames(model: Model) -> Array:
    """For each word of the lexicon."""
    lexicon, by_unit = model.lexicon, fewest_frames(model.topology)
    said = np.add.reduceat(by_unit[lexicon.symbols // POSITIONS], lexicon.first_symbol[:-1])
    return np.minimum.reduceat(said, lexicon.first_pronunciation[:-1])


def with_lost_words(
    table: PhoneTable, model: Model, batch: Batch, placement: Placement, *, strict: bool = False
) -> tuple[PhoneTable, Array]:
    """The placement's table with their phones, and whether each word now has its own.

    ``batch`` has the frames that were placed. If ``strict``, words get phones in any time at all.
    """
    if placement.placed.all():
        return table, placement.placed
    # The filler of an unknown word costs nothing, so it may have taken the time of those beside it.
    first, last = table.runs(table.unit == len(model.topology.units))
    lost_rows, _ = table.rows_of(np.flatnonzero(~placement.placed))
    runs = np.unique(last.searchsorted(lost_rows))
    lost = table.joined(first[runs], last[runs])
    needs = np.cumsum(np.append(0, fewest_word_frames(model)[placement.word]))
    needed, n_words = (
        needs[lost.stop_word] - needs[lost.first_word],
        lost.stop_word - lost.first_word,
    )
    n_frames = (lost.end - lost.start) / model.front_end.frame_shift
    chosen = strict | ((n_frames >= _SWALLOWED * needed) & (n_words <= _LONGEST_RUN))
    if not chosen.any():
        return table, placement.placed
    runs, lost, needed = runs[chosen], lost.take(chosen), needed[chosen]
    is_snug = (n_words[chosen] == 1) & (n_frames[chosen] <= _SLOWEST * needed)
    cuts = _cuts(batch, lost, needed, model.front_end)
    strings = [
        placement.word[each].tolist() for each in map(slice, lost.first_word, lost.stop_word)
    ]
    leeway = np.where(is_snug, Leeway.NONE, Leeway.INSERTIONS)
    inner = Placer(model, strings, leeway=leeway).place(model, cuts)
    if not len(inner.span):
        return table, placement.placed
    parts, source = _within(lost, inner, cuts)
    has_phones = placement.placed.copy()
    has_phones[parts.first_word[parts.stop_word > parts.first_word]] = True
    run_of_row = last.searchsorted(np.arange(len(table.unit)))
    kept = ~np.isin(run_of_row, runs[source])
    order = np.argsort(np.append(run_of_row[kept], runs[source]), kind="stable")
    both = PhoneTable._make(map(np.append, table.take(kept), parts))
    return both.take(order), has_phones


def _cuts(batch: Batch, lost: PhoneTable, needed: Array, front_end: FrontEnd) -> Batch:
    """The frames of each row. They are repeated where there are fewer than are needed."""
    cuts = []
    for row, start, end, least in zip(lost.owner, lost.start, lost.end, needed, strict=True):
        origin, frames = batch.utterances[row].start + front_end.frame_origin, batch.frames_of(row)
        first, stop = (round((each - origin) / front_end.frame_shift) for each in (start, end))
        rows = np.linspace(first, stop, max(stop - first, least), endpoint=False, dtype=np.int64)
        cuts.append(frames.take(rows, axis=0, mode="clip"))
    return Batch.of(cuts)


def _within(lost: PhoneTable, inner: Placement, cuts: Batch) -> tuple[PhoneTable, Array]:
    """The cuts' phones, fitted into the times of the ``lost`` rows; and the row of each."""
    visits, phones = inner.alignment.states, inner.alignment.phones
    starts = (visits.start - cuts.offsets[owners_of(visits.offsets)]).astype(np.float64)
    times = visit_times(inner, without_brief_pauses(inner, starts), cuts.utterances)
    inside = OF_FORCED_WORDS * (lost.end - lost.start)[owners_of(phones.offsets)]
    parts = PhoneTable.of(inner, times, (inside, inside))
    source, whole = parts.owner, lost.take(parts.owner)
    length = parts.end[phones.offsets[source + 1] - 1]
    start, end = (
        whole.start + (whole.end - whole.start) * each / length for each in (parts.start, parts.end)
    )
    renumbering = whole.first_word - inner.offsets[source]
    fitted = parts._replace(
        owner=whole.owner,
        start=start,
        end=end,
        start_uncertainty=np.where(parts.start == 0, whole.start_uncertainty, inside),
        end_uncertainty=np.where(parts.end == length, whole.end_uncertainty, inside),
        first_word=parts.first_word + renumbering,
        stop_word=parts.stop_word + renumbering,
    )
    return fitted, source
