"""Word lattices: the strings that a search found likely, with times and scores for each word."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.intervals import Interval
from dhmm.frontend.settings import FrontEnd
from dhmm.kernels.lattices.histories import split_by_history
from dhmm.kernels.lattices.paths import best_links, matched_scores, sweep
from dhmm.kernels.search.ngrams import NgramTables

#: The word of a link that is a pause, or takes no time.
NO_WORD = -1
#: Nats that each link off the chosen path loses. Strings may tie, as homophones do, and other
#: tools add scores in float32; this is enough for them to choose as we did.
_TIE_BREAK = 0.1


class Weights(NamedTuple):
    """How a link's scores add up."""

    lm_weight: float
    word_penalty: float


@dataclass(frozen=True)
class WordLattice:
    """Node 0 is the start, and the last node the end. Every link leads to a later node, and lies
    on a path from start to end. Links are in the order of their targets."""

    source: Array  #: [link]
    target: Array  #: [link]
    word: Array  #: [link]: of a task's lexicon, or ``NO_WORD``
    acoustic: Array  #: [link]: a natural logarithm
    language: Array  #: [link]: a natural logarithm, not weighted
    frame: Array  #: [node]: counted from the start of the utterance

    def scores(self, weights: Weights) -> Array:
        """Each link's."""
        penalties = weights.word_penalty * (self.word != NO_WORD)
        return self.acoustic + weights.lm_weight * self.language - penalties

    def best_path(self, weights: Weights) -> Array:
        """Its links, in order."""
        last = best_links(self.source, self.target, self.scores(weights))
        path = [last[-1]]
        while node := self.source[path[-1]]:
            path.append(last[node])
        return np.array(path[::-1])

    def path_saying(self, words: Sequence[int], weights: Weights) -> Array:
        """The links of the best path with these words. There must be one."""
        if self.words_on(best_path := self.best_path(weights)) == tuple(words):
            return best_path
        # For each node, and each count of the words said so far: the best score, and its last link.
        best: list[dict[int, tuple[float, int]]] = [{} for _ in self.frame]
        best[0][0], wanted = (0.0, -1), [*words, None]
        columns = self.source, self.target, self.word, self.scores(weights)
        for link, (source, target, word, score) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            for n_said, (so_far, _) in best[source].items():
                if word in (NO_WORD, wanted[n_said]):
                    count, way = n_said + (word != NO_WORD), (so_far + score, link)
                    best[target][count] = max(way, best[target].get(count, way))
        path, node, n_said = [], len(self.frame) - 1, len(words)
        while node:
            path.append(link := best[node][n_said][1])
            node, n_said = self.source[link], n_said - int(self.word[link] != NO_WORD)
        return np.array(path[::-1])

    def words_on(self, path: Array) -> tuple[int, ...]:
        """What these links say."""
        return tuple(word for word in self.word[path].tolist() if word != NO_WORD)

    def intervals(
        self, path: Array, names: Sequence[str], confidences: Array, front_end: FrontEnd
    ) -> list[Interval]:
        """The words on these links, in seconds from the start of the utterance."""
        own = path[self.word[path] != NO_WORD]
        times = front_end.seconds_at(self.frame[np.array([self.source[own], self.target[own]])])
        labels = [names[word] for word in self.word[own].tolist()]
        return [*map(Interval, *times.round(6).tolist(), labels, confidences.tolist())]

    def shortfalls(self, weights: Weights) -> Array:
        """For each link, the nats by which the best path through it trails the best of all."""
        scores = self.scores(weights)
        forward, backward = sweep(self.source, self.target, scores, summing=False)
        return forward[-1] - (forward[self.source] + scores + backward[self.target])

    def posteriors(self, weights: Weights, scale: float) -> Array:
        """Each link's share of all paths, when scores are multiplied by ``scale``."""
        scores = scale * self.scores(weights)
        forward, backward = sweep(self.source, self.target, scores, summing=True)
        return np.exp(forward[self.source] + scores + backward[self.target] - forward[-1])

    def oracle_errors(self, words: Sequence[int]) -> int:
        """The fewest substitutions, deletions and insertions of any path."""
        wanted, free = np.array(words, np.int64), np.zeros(len(self.word))
        return round(-matched_scores(self.source, self.target, self.word, wanted, free, 1)[-1, -1])

    def has_path(self, links: Array) -> bool:
        """Whether the links under this mask lead from the start to the end."""
        scores = np.where(links, 0.0, -np.inf)
        return bool(sweep(self.source, self.target, scores, summing=False)[0][-1] == 0)

    def take(self, links: Array) -> Self:
        """Those of the links under this mask that still lie on a path; one path must remain."""
        scores = np.where(links, 0.0, -np.inf)
        forward, backward = sweep(self.source, self.target, scores, summing=False)
        useful = forward + backward == 0
        kept, number = links & useful[self.source] & useful[self.target], np.cumsum(useful) - 1
        ends = number[self.source[kept]], number[self.target[kept]]
        columns = self.word[kept], self.acoustic[kept], self.language[kept]
        return type(self)(*ends, *columns, self.frame[useful])

    def under(self, ngrams: NgramTables) -> Self:
        """With the language scores of these n-grams, which must have all of its words."""
        split = split_by_history(self.source, self.target, self.word, ngrams)
        frame = np.zeros(split.target[-1] + 1, np.int64)
        frame[split.target] = self.frame[self.target[split.original]]
        columns = self.word[split.original], self.acoustic[split.original], split.log_probability
        return type(self)(split.source, split.target, *columns, frame)

    def choosing(self, path: Array, gain: float) -> Self:
        """With this path the best, once it has gained so many nats.

        The gain is for the whole path, and no other may share in it. So the path is copied.
        """
        lattice, path = self._with_copy(path, gain) if gain else (self, path)
        acoustic = lattice.acoustic - _TIE_BREAK
        acoustic[path] = lattice.acoustic[path]
        return replace(lattice, acoustic=acoustic)

    def _with_copy(self, path: Array, gain: float) -> tuple[Self, Array]:
        """And the copy's links. Its nodes come just before the end."""
        old_end = len(self.frame) - 1
        nodes = old_end + np.arange(len(path))
        target = np.append(np.where(self.target == old_end, nodes[-1], self.target), nodes)
        source, order = (
            np.concatenate([self.source, [0], nodes[:-1]]),
            target.argsort(kind="stable"),
        )
        original = np.append(np.arange(len(self.word)), path)[order]
        acoustic = self.acoustic[original]
        acoustic[-1] += gain
        frame = np.append(self.frame[:-1], self.frame[self.target[path]])
        columns = self.word[original], acoustic, self.language[original]
        copy = np.flatnonzero(order >= len(self.word))
        return type(self)(source[order], target[order], *columns, frame), copy
