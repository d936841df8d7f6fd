"""The network of words that HVite decodes an exported model with."""

import numpy as np

from dhmm.exchange.htk.dictionary import SENTENCE_MARKS
from dhmm.formats.slf import Arc, Slf
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.grammar import Grammar
from dhmm.models.model import Model

_LARGEST_LOOP = 10_000


def network_of(model: Model) -> Slf:
    """The model's own grammar, or else one of its words or a loop of them, between two silences.

    HVite has no context to give a sentence's first and last phone, so only silence may be there.
    """
    grammar = model.part(Grammar)
    inner = _respelled(grammar.slf(), model.lexicon) if grammar else _any_word(model)
    if not model.lexicon.edge_pause and not model.tying.contextual.any():
        return inner
    start, end = inner.n_nodes, inner.n_nodes + 1
    marks = Arc(start, inner.start, SENTENCE_MARKS[0]), Arc(inner.end, end, SENTENCE_MARKS[1])
    return Slf(inner.n_nodes + 2, start, end, marks + inner.arcs)


def _respelled(grammar: Slf, lexicon: Lexicon) -> Slf:
    """With the dictionary's spellings, and without silences, which its pronunciations hold."""

    def spelling(word: str) -> str | None:
        number = lexicon.find(word)
        if number is None:  # It is a mark such as <s>, unless dhmm says it by its letters.
            return word if lexicon.kind == "letters" and word.isalpha() else None
        return None if lexicon.silent[number] else lexicon.words[number]

    arcs = (arc._replace(word=arc.word and spelling(arc.word)) for arc in grammar.arcs)
    return grammar._replace(arcs=tuple(arcs))


def _any_word(model: Model) -> Slf:
    lexicon, words = model.lexicon, np.flatnonzero(model.lexicon.spoken)
    if len(words) > _LARGEST_LOOP and model.decoding.n_trained_words:
        words = words[words < model.decoding.n_trained_words]
    weight = -float(np.log(len(words) + 1))
    arcs = [Arc(0, 1, lexicon.words[word], weight) for word in words]
    arcs += [Arc(1, 0, None)] * (not model.decoding.isolated)
    return Slf(2, 0, 1, tuple(arcs))
