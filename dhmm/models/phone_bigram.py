"""How often one unit follows another, for the grammar ``phones``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.arpa import Arpa, Ngrams
from dhmm.persistence import persistent


@persistent("phone_bigram")
@dataclass(frozen=True, eq=False)
class PhoneBigram:
    """The part ``phone_bigram``. Pauses are passed over, and unit 0 is an utterance's edge."""

    pairs: Array  #: [pair, 2]
    counts: Array  #: [pair]

    def arpa(self, units: Sequence[str]) -> Arpa:
        """Smoothed by Witten and Bell's method, over ``</s>``, the other units, and ``<s>``."""
        n, (before, after) = len(units), self.pairs.T
        before = np.where(before == 0, n, before)
        unigram = np.bincount(after, self.counts, n + 1) + 0.1
        unigram /= unigram.sum()
        kinds = np.maximum(np.bincount(before, minlength=n + 1), 1)
        total = np.bincount(before, self.counts, n + 1) + kinds
        bigram = (self.counts + kinds[before] * unigram[after]) / total[before]
        orders = (
            Ngrams(np.arange(n + 1)[:, None], np.log10(unigram), np.log10(kinds / total)),
            Ngrams(np.stack([before, after], axis=1), np.log10(bigram), 0 * bigram),
        )
        return Arpa(("</s>", *units[1:], "<s>"), orders)
