"""The readers of corpus layouts, in the order in which they are tried.

A reader returns None unless the source is in its layout; else the layout's name and, lazily, an
``Utterance`` or a ``Skipped`` for everything that the corpus lists, singly or in ``Listed`` shards.
"""

from collections.abc import Callable, Iterable

from dhmm.corpus.layouts import (
    feature_lists,
    folder,
    kaldi,
    lhotse,
    librispeech,
    manifest,
    pattern,
    sphinx,
)
from dhmm.corpus.listed import Listed
from dhmm.corpus.source import Found, Source

LAYOUTS: tuple[Callable[[Source], tuple[str, Iterable[Found | Listed]] | None], ...] = (
    kaldi.read,
    sphinx.read,
    pattern.read,
    lhotse.read,
    folder.read_named,
    manifest.read,
    librispeech.read,
    feature_lists.read,
    folder.read,
)
