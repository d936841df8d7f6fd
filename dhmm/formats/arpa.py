"""Back-off n-gram language models in the ARPA format. ``ngrams/arpa_reading.py`` reads them."""

from dataclasses import dataclass
from gzip import compress

import numpy as np

from dhmm.arrays import Array
from dhmm.locations import Location, write_bytes

_NEVER = -99.0  # the format's logarithm of zero


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one order, in the file's order."""

    ids: Array  # int32 [n, order], into Arpa.words
    log10_probability: Array  # float32 [n]
    log10_backoff: Array  # float32 [n], 0 where the file gives none


@dataclass(frozen=True)
class Arpa:
    """A language model. ``orders[0]`` holds the unigrams, and its row ``i`` is ``words[i]``."""

    words: tuple[str, ...]
    orders: tuple[Ngrams, ...]


def write_arpa(location: Location, model: Arpa) -> None:
    """Write a model, gzipped if the name ends in ``.gz``."""
    content = bytearray(b"\\data\\\n")
    for order, ngrams in enumerate(model.orders, 1):
        content += f"ngram {order}={len(ngrams.ids)}\n".encode()
    for order, ngrams in enumerate(model.orders, 1):
        content += f"\n\\{order}-grams:\n".encode()
        for start in range(0, len(ngrams.ids), 65536):
            block = slice(start, start + 65536)
            rows = zip(
                ngrams.ids[block].tolist(),
                np.maximum(ngrams.log10_probability[block], _NEVER).tolist(),
                np.maximum(ngrams.log10_backoff[block], _NEVER).tolist(),
                strict=True,
            )
            for ids, probability, backoff in rows:
                words = " ".join([model.words[i] for i in ids])
                weight = f"\t{backoff:.7g}" if backoff and order < len(model.orders) else ""
                content += f"{probability:.7g}\t{words}{weight}\n".encode()
    content += b"\n\\end\\\n"
    gzipped = str(location).endswith(".gz")
    write_bytes(location, compress(content, 6, mtime=0) if gzipped else bytes(content))
