"""From an utterance's transcript to a lexicon's words."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple, Self

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.lexicon import UNKNOWN, Lexicon
from dhmm.graphs.network import Network, word_strings
from dhmm.text.conventions import SILENT_KEYS
from dhmm.text.tokeniser import Word


class Transcript(NamedTuple):
    """The user's words, and the lexicon's words that say them: several for a compound."""

    words: list[Word]
    numbers: list[int]  #: In the lexicon.
    owners: list[int]  #: For each of ``numbers``, its place in ``words``.


def transcript_of(utterance: Utterance, lexicon: Lexicon) -> Transcript:
    """What was said. A word that the lexicon lacks is ``UNKNOWN``."""
    if lexicon.of_labels:
        labels = [p.label for p in utterance.phones] if utterance.phones else utterance.words
        words = [Word(label, (label,)) for label in labels or ()]
    else:
        words = lexicon.tokeniser.words(utterance.words or ())
    index, transcript = lexicon.index, Transcript([], [], [])
    for word in words:
        numbers = [index.get(key, index[UNKNOWN]) for key in word.keys]
        silent = word.keys[0].lower() in SILENT_KEYS or all(lexicon.silent[n] for n in numbers)
        if lexicon.of_labels or not silent:
            transcript.numbers.extend(numbers)
            transcript.owners.extend([len(transcript.words)] * len(numbers))
            transcript.words.append(word)
    return transcript


class Said(NamedTuple):
    """The ``numbers`` of several transcripts, end to end."""

    words: Array
    offsets: Array  #: [utterance + 1]

    @classmethod
    def of(cls, utterances: Sequence[Utterance], lexicon: Lexicon) -> Self:
        strings = [transcript_of(utterance, lexicon).numbers for utterance in utterances]
        words = np.fromiter(chain.from_iterable(strings), np.int32)
        return cls(words, offsets_of([len(string) for string in strings]))

    def strings(self) -> list[list[int]]:
        words = self.words.tolist()
        return [words[start:stop] for start, stop in pairwise(self.offsets.tolist())]

    def network(self, lexicon: Lexicon) -> Network:
        """A string of words for each utterance. An empty one has no path."""
        network = word_strings(self.strings(), lexicon)
        network.pause[network.starts[np.diff(self.offsets) == 0]] = 0.0
        return network


def transcript_network(utterances: Sequence[Utterance], lexicon: Lexicon) -> Network:
    """The transcripts of a batch."""
    return Said.of(utterances, lexicon).network(lexicon)
