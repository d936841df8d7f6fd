"""Share an utterance's aligned words out among its turns, its lines or its sentences."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Literal, TypeAlias

from dhmm.aligner.timed import Timed
from dhmm.formats.intervals import Interval
from dhmm.text.conventions import sentence_starts

Cues: TypeAlias = Literal["line", "sentence"]


def shared_out(words: Sequence[Interval], texts: Sequence[Sequence[str]]) -> list[list[Interval]]:
    """The words that belong to each of these runs of tokens, which together are the transcript."""
    joined = ["".join("".join(tokens).split()) for tokens in texts]
    whole, ends = "".join(joined), list(accumulate(map(len, joined)))
    shares: list[list[Interval]] = [[] for _ in texts]
    reached = 0
    for word in words:  # Only punctuation lies between them.
        spelling = "".join(word.label.split())
        start = max(whole.find(spelling, reached), reached)
        shares[min(bisect_right(ends, start), len(texts) - 1)].append(word)
        reached = start + len(spelling) * whole.startswith(spelling, start)
    return shares


def timed_text(timed: Timed, cues: Cues) -> Iterator[Interval]:
    """Each line or sentence as it was written, from its first word to its last.

    One that has no words, such as a row of stars, goes with its neighbour.
    """
    tokens = timed.utterance.words or [word.label for word in timed.words]
    text = " ".join(tokens)
    if cues == "sentence":
        starts = list(sentence_starts(text))
    else:
        token_starts = [0, *accumulate(len(token) + 1 for token in tokens)]
        starts = [token_starts[each] for each in timed.utterance.line_starts]
    parts = [text[start:end] for start, end in pairwise([0, *starts, len(text)])]
    found: list[Interval] = []
    waiting = ""
    for part, words in zip(parts, shared_out(timed.words, [[p] for p in parts]), strict=True):
        waiting += part
        if words:
            found.append(Interval(words[0].start, words[-1].end, waiting))
            waiting = ""
    if found:
        found[-1] = found[-1]._replace(label=found[-1].label + waiting)
    return (each._replace(label=each.label.strip()) for each in found)
