"""How often one unit follows others, for the grammar ``phones``."""

from dataclasses import dataclass

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.arpa import Arpa, Ngrams
from dhmm.models.parts import Aspect, Part
from dhmm.persistence import persistent

_UNSEEN = 0.1  # is added to each token's own count


@persistent("phone_bigram")
@dataclass(frozen=True, eq=False)
class PhoneNgrams(Part):
    """N-grams of any order. Its *tokens* are units, or else symbols.

    Pauses are passed over. Token 0 is an utterance's edge, and fills a history that is too short.
    """

    NAME = "phone_bigram"
    DEPENDS_ON = (Aspect.UNITS,)

    pairs: Array  #: [n-gram, order]
    counts: Array  #: [n-gram]
    of_symbols: bool = False

    def arpa(self, n_tokens: int) -> Arpa:
        """Smoothed by Witten and Bell's method, over ``</s>``, the other tokens, and ``<s>``."""
        rows = self.pairs.astype(np.int64)
        rows[:, :-1][rows[:, :-1] == 0] = n_tokens
        probability = np.bincount(rows[:, -1], self.counts, n_tokens + 1) + _UNSEEN
        probability /= probability.sum()
        ids, orders = np.arange(n_tokens + 1)[:, None], []
        for order in range(2, rows.shape[1] + 1):
            whole = rows[:, 1 - order] != n_tokens  # Nothing comes before <s>.
            longer, place = np.unique(rows[whole, -order:], axis=0, return_inverse=True)
            counts = np.bincount(place.ravel(), self.counts[whole], len(longer))
            history, shorter = (_find(each, ids) for each in (longer[:, :-1], longer[:, 1:]))
            kinds = np.maximum(np.bincount(history, minlength=len(ids)), 1)
            total = np.bincount(history, counts, len(ids)) + kinds
            orders.append(Ngrams(ids, np.log10(probability), np.log10(kinds / total)))
            probability = (counts + kinds[history] * probability[shorter]) / total[history]
            ids = longer
        orders.append(Ngrams(ids, np.log10(probability), 0 * probability))
        return Arpa(("</s>", *map(str, range(1, n_tokens)), "<s>"), tuple(orders))


def _find(rows: Array, among: Array) -> Array:
    """The place of each row among sorted, distinct rows that include it."""
    return np.unique(np.vstack([among, rows]), axis=0, return_inverse=True)[1].ravel()[len(among) :]
