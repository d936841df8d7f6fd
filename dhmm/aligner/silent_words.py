"""A word that is pronounced as silence, such as ``{BR}`` for a breath, labels its pause."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate

from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.graphs.lexicon import Lexicon


def with_silent_words(
    utterance: Utterance, words: tuple[Interval, ...], phones: Sequence[Interval], lexicon: Lexicon
) -> tuple[Interval, ...]:
    """The aligned words, with the silent ones between them.

    Silent words are not searched for, as a pause is allowed anywhere. Several in a row are one
    label, and one whose neighbours touch gets no time.
    """
    if not lexicon.silent.any():
        return words
    ends = _character_ends(word.label for word in words)
    labels: dict[int, list[str]] = defaultdict(list)
    n_characters = 0
    for word in lexicon.tokeniser.words(utterance.words or ()):
        if all(key in lexicon and lexicon.silent[lexicon.index[key]] for key in word.keys):
            labels[bisect_right(ends, n_characters)].append(word.spelling)
        else:
            n_characters += _character_ends([word.spelling])[0]
    labelled = list(words)
    for place in sorted(labels, reverse=True):
        start = words[place - 1].end if place else phones[0].start
        end = words[place].start if place < len(words) else phones[-1].end
        pauses = (each for each in phones if not each.label and start <= each.start < end)
        pause = max(pauses, key=lambda each: each.end - each.start, default=None)
        times = (pause.start, min(pause.end, end)) if pause else (start, start)
        labelled.insert(place, Interval(*times, " ".join(labels[place]), float(bool(pause))))
    return tuple(labelled)


def _character_ends(spellings: Iterable[str]) -> list[int]:
    return list(accumulate(len("".join(spelling.split())) for spelling in spellings))
