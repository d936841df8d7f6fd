"""HTK's dictionaries, which spell out the pauses after words, as lexicons, and back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from dhmm.errors import InputError
from dhmm.exchange.htk.contexts import MARKS
from dhmm.formats.htk_dictionary import htk_dictionary_text
from dhmm.formats.lexicon import Entry
from dhmm.formats.names import as_id
from dhmm.graphs.lexicon import UNKNOWN, Kind, Lexicon
from dhmm.graphs.tying import POSITIONS

#: The words that a network of HTK's begins and ends with.
SENTENCE_MARKS = ("SENT-START", "SENT-END")

_MOST_TEES_IN_A_WORD = 8


def lexicon_of(
    entries: Iterable[Entry],
    units: Sequence[str],
    kind: Kind,
    *,
    pauses: Mapping[str, float],
    tees: Mapping[str, float],
) -> Lexicon:
    """A lexicon in which a final pause has become the chance of a pause after the word.

    ``pauses`` gives the chance that each model of a pause takes time, and ``tees`` the chance that
    each other model with a tee takes none.
    """
    shares: dict[tuple[str, tuple[str, ...]], float] = defaultdict(float)
    paused: dict[str, float] = defaultdict(float)
    total: dict[str, float] = defaultdict(float)
    for word, phones, probability in entries:
        probability = max(probability, 1e-9)
        total[word] += probability
        if len(phones) > 1 and phones[-1] in pauses:
            paused[word] += probability * pauses[phones[-1]]
            phones = phones[:-1]
        for spelled, chance in _ways(word, phones, pauses, tees):
            shares[word, tuple(units[0] if p in pauses else p for p in spelled)] += (
                probability * chance
            )
    rows = (Entry(word, phones, min(share, 1.0)) for (word, phones), share in shares.items())
    lexicon = Lexicon.of(rows, units, kind)
    if not pauses:
        return replace(lexicon, pause_after=0 * lexicon.pause_after, pause=0.0, edge_pause=0.0)
    chances = {word: min(paused[word] / total[word], 1 - 1e-6) for word in paused}
    usual = float(np.median(list(chances.values()))) if chances else lexicon.pause
    pause_after = np.array([chances.get(word, usual) for word in lexicon.words])
    return replace(lexicon, pause_after=pause_after, pause=usual)


def _ways(
    word: str, phones: tuple[str, ...], pauses: Mapping[str, float], tees: Mapping[str, float]
) -> Iterator[tuple[tuple[str, ...], float]]:
    """A pronunciation with and without each model that may take no time."""
    skips = [tees.get(phone, 1 - pauses.get(phone, 1.0)) for phone in phones]
    if len(phones) == 1 or not any(skips):
        yield phones, 1.0
        return
    if sum(map(bool, skips)) > _MOST_TEES_IN_A_WORD:
        raise InputError(f"{word!r} has more than {_MOST_TEES_IN_A_WORD} tee models")
    for kept in product(*([True, False] if skip else [True] for skip in skips)):
        if any(kept):
            chance = np.where(kept, 1 - np.array(skips), skips).prod()
            yield tuple(p for p, keep in zip(phones, kept, strict=True) if keep), float(chance)


def plain_lexicon_lines(entries: Iterable[Entry]) -> list[str]:
    """Pauses are always allowed between words, so those that end pronunciations go."""
    odds: dict[tuple[str, ...], float] = {}
    for word, phones, probability in entries:
        key = word, *phones[: -1 if phones[1:] and phones[-1] in ("sp", "sil") else None]
        odds[key] = min(odds.get(key, 0.0) + probability, 1.0)
    weighted = min(odds.values()) < 1
    return [
        " ".join([as_id(word), *[f"{chance:.6f}"] * weighted, *map(as_id, phones)]) + "\n"
        for (word, *phones), chance in odds.items()
    ]


def symbol_names(units: Sequence[str], *, marked: bool) -> list[str]:
    """The name of each symbol. Silence never has a mark."""
    marks = MARKS if marked else ("",) * POSITIONS
    return [units[0]] * POSITIONS + [unit + mark for unit in units[1:] for mark in marks]


def dictionary_text(lexicon: Lexicon, *, marked: bool) -> str:
    """Each pronunciation twice, with and without a final silence, at their probabilities."""
    names = symbol_names(lexicon.units, marked=marked)
    symbols, first = lexicon.symbols.tolist(), lexicon.first_symbol.tolist()
    marks = [word for word in SENTENCE_MARKS if word not in lexicon.words]
    entries = [Entry(word, (names[0],)) for word in marks]
    for number, word in enumerate(lexicon.words):
        pause = 0.0 if lexicon.silent[number] else float(lexicon.pause_after[number])
        for row in range(*lexicon.first_pronunciation[number : number + 2]):
            phones = tuple(names[symbol] for symbol in symbols[first[row] : first[row + 1]])
            for chance, ending in ((1 - pause, ()), (pause, (names[0],))):
                if chance:
                    entries.append(Entry(word, phones + ending, chance * lexicon.probability[row]))
    silent = (lexicon.words[word] for word in np.flatnonzero(lexicon.silent))
    return htk_dictionary_text(entries, unwritten={UNKNOWN, *marks, *silent})
