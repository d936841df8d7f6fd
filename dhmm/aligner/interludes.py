"""Set long stretches of music, noise or other talk apart from the speech round them.

Frames are normalised by their speaker's mean. Twenty seconds of music move that mean so far that
no word of a short sentence fits. So the words are first looked for with each few seconds normalised
alone, and what lies long between them becomes a piece of its own, in no one's voice.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dhmm.aligner.cutting import Anchor, pieces_between
from dhmm.aligner.placement import Placer
from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.tolerance import Costs
from dhmm.graphs.transcripts import Transcript, transcript_of
from dhmm.models.model import Model
from dhmm.store.batch import Batch, speaker_of

_SHORTEST = 1.5  # seconds
_SLOW_UNIT = 0.12  # seconds that a phone takes in slow speech, pauses included
_MARGIN = 0.2  # seconds that stay with the words
_STRETCHES = (2.0, 1.0)  # seconds that are normalised alone; a brief sentence needs the second
# Some state fits any steady note, so words would be found in music if the filler were as weak as
# usual. Speech fits its own words far better than this.
_FILLER_FIT = -0.5
# Words come in runs, not one by one amid music. Even a brief sentence is worth leaving the filler.
_COSTS = Costs(opening=100.0, skipping=80.0)

_Interlude = tuple[Anchor, Anchor]
_Piece = tuple[Utterance, Array]


def without_interludes(
    model: Model, utterance: Utterance, frames: Array, *, is_likely: bool = False
) -> list[_Piece]:
    """Pieces that together have every frame and every word; just one, if there is no interlude.

    Unless one ``is_likely``, it is looked for only where the words leave time to spare.
    """
    transcript, shift = transcript_of(utterance, model.lexicon), model.front_end.frame_shift
    # Labels name the silences themselves, and whole words vary too much in length.
    if model.lexicon.kind in ("labels", "words") or not transcript.numbers:
        return [(utterance, frames)]
    if not is_likely and len(frames) * shift < _slow_seconds(model.lexicon, transcript) + _SHORTEST:
        return [(utterance, frames)]
    if not (found := _interludes(model, frames, transcript)):
        return [(utterance, frames)]
    end = Anchor(len(frames), len(transcript.numbers))
    cuts = sorted({Anchor(0, 0), end, *(each for pair in found for each in pair)})
    voices = [
        f"{utterance.id}#interlude {pair[0].frame}" if pair in found else speaker_of(utterance)
        for pair in pairwise(cuts)
    ]
    return pieces_between(cuts, voices, utterance, frames, transcript, shift)


def _slow_seconds(lexicon: Lexicon, transcript: Transcript) -> float:
    n_units = np.diff(lexicon.first_symbol)[lexicon.first_pronunciation[transcript.numbers]].sum()
    return _SLOW_UNIT * float(n_units)


def _interludes(model: Model, frames: Array, transcript: Transcript) -> list[_Interlude] | None:
    """Once they are roughly known, they are looked for again with their own edges."""
    for seconds in _STRETCHES:
        n_stretches = max(round(len(frames) * model.front_end.frame_shift / seconds), 1)
        edges = np.linspace(0, len(frames), n_stretches + 1).astype(int).tolist()
        if (found := _between_words(model, frames, edges, transcript)) is not None:
            edges = sorted({0, len(frames), *(each.frame for pair in found for each in pair)})
            return found and _between_words(model, frames, edges, transcript)
    return None


def _between_words(
    model: Model, frames: Array, edges: list[int], transcript: Transcript
) -> list[_Interlude] | None:
    """Each takes along the words in it that were not found. None, if most were not."""
    model = replace(model, emissions=model.unadapted or model.emissions)
    stretches = Batch.of([frames[start:stop] for start, stop in pairwise(edges)])
    batch = Batch.of([model.features(stretches).frames])
    placer = Placer(model, [transcript.numbers], costs=_COSTS)
    # A model may take dying notes for pauses. If the filler had to open afresh at each new note, it
    # would be cheaper to put a word there.
    placement = placer.place(model, batch, filler_fit=_FILLER_FIT, filler_pauses=True)
    spans, span = placement.alignment.words, placement.span
    heard = np.flatnonzero(~placement.filled[span])
    if 2 * len(heard) < len(span) or not len(heard):  # The model is weak, or the text is wrong.
        return None
    shift, owner = model.front_end.frame_shift, [-1, *transcript.owners, len(transcript.words)]
    margin = round(_MARGIN / shift)
    filled = np.cumsum([0, *((spans.stop - spans.start) * placement.filled)])
    found = []
    for before, after in pairwise([-1, *heard.tolist(), len(span)]):
        rows = span[before] + 1 if before >= 0 else 0, span[after] if after < len(span) else -1
        is_between_words = all(owner[cut] != owner[cut + 1] for cut in (before + 1, after))
        if is_between_words and (filled[rows[1]] - filled[rows[0]]) * shift >= _SHORTEST:
            start = int(spans.stop[span[before]]) + margin if before >= 0 else 0
            stop = int(spans.start[span[after]]) - margin if after < len(span) else len(frames)
            found.append((Anchor(start, before + 1), Anchor(stop, after)))
    return found
