"""The lexicon that training starts from, and more entries for one that is trained."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from dhmm.corpus.time_labels import is_pause
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.graphs.letter_to_sound import learn_letter_to_sound
from dhmm.graphs.lexicon import Kind, Lexicon, reserved, unstressed
from dhmm.graphs.spelling import fold, is_noise, words_of
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.graphs.transcripts import SILENT_KEYS
from dhmm.locations import Location

_MOST_WHOLE_WORDS = 5000
_FEWEST_TAUGHT = 200  # A smaller lexicon does not show how a language is spelled.


class UnknownWord(NamedTuple):
    """A word that a lexicon lacks, as it is usually spelled. It may have no guess."""

    word: str
    occurrences: int
    guesses: list[Entry]


def count_keys(tokens: Mapping[str, int], known: Container[str]) -> dict[str, Counter[str]]:
    """The words that tokens stand for, noises apart, with the count of each of their spellings."""
    keys: dict[str, Counter[str]] = {}
    for token, count in tokens.items():
        for word in words_of([token], known):
            for key in word.keys:
                if key in known or not (key in SILENT_KEYS or is_noise(key)):
                    keys.setdefault(key, Counter())[_as_spelled(key, word.spelling)] += count
    return keys


def _as_spelled(key: str, spelling: str) -> str:
    """The part of a spelling that a key came from, without the punctuation round it."""
    cuts = ((a, b) for a in range(min(4, len(spelling))) for b in range(len(spelling), a, -1))
    return next((spelling[a:b] for a, b in cuts if fold(spelling[a:b]) == key), key)


def guessed(lacking: Mapping[str, Counter[str]], entries: Sequence[Entry]) -> list[UnknownWord]:
    """Keys with their spellings, commonest first, pronounced as ``entries`` suggest."""
    taught = entries if lacking and len(entries) >= _FEWEST_TAUGHT else ()
    rules = learn_letter_to_sound((fold(entry.word), entry.phones) for entry in taught)
    words = []
    for key, spellings in lacking.items():
        word = spellings.most_common(1)[0][0]
        guesses = [Entry(word, *guess) for guess in rules.guess(key)]
        words.append(UnknownWord(word, spellings.total(), guesses))
    return sorted(words, key=lambda each: (-each.occurrences, each.word))


def first_lexicon(
    kind: Kind, tokens: Mapping[str, int], entries: Sequence[Entry] = ()
) -> tuple[Lexicon, list[UnknownWord]]:
    """A lexicon of the words among ``tokens``, and those whose pronunciations were not given.

    With ``entries``, its units are all of their phones, so that the other entries can be added.
    """
    missing: list[UnknownWord] = []
    if kind == "labels":
        said = {label: SILENCE if is_pause(label) else reserved(label) for label in sorted(tokens)}
        used = entries = [Entry(label, (unit,)) for label, unit in said.items()]
    elif kind == "phones":
        folded = [fold(entry.word) for entry in entries]
        known = set(folded)
        keys = count_keys(tokens, known)
        used = [entry for entry, key in zip(entries, folded, strict=True) if key in keys]
        lacking = {key: spellings for key, spellings in keys.items() if key not in known}
        missing = guessed(lacking, entries if used else ())
        used += [guess for each in missing for guess in each.guesses]
        used = [entry._replace(phones=tuple(map(reserved, entry.phones))) for entry in used]
    else:
        keys = count_keys(tokens, ())
        spellings = {key: keys[key].most_common(1)[0][0] for key in sorted(keys)}
        used = entries = [
            Entry(word, (letters_of(key) if kind == "letters" else (key,)) or (SPOKEN_NOISE,))
            for key, word in spellings.items()
        ]
    if kind == "words" and len(used) > _MOST_WHOLE_WORDS:
        cause = f"{len(used):,} distinct words are too many to give each its own HMM"
        raise InputError(cause, remedy="Give a --lexicon, or use --units letters.")
    phones = {phone for entry in entries for phone in entry.phones}
    units = sorted(set(map(reserved, phones)) - {SILENCE, SPOKEN_NOISE})
    return Lexicon.of(used, (SILENCE, SPOKEN_NOISE, *units), kind), missing


def letters_of(key: str) -> tuple[str, ...]:
    """A word's letters, digits and marks; Hangul syllables fall into theirs."""
    hangul = any("\uac00" <= character <= "\ud7a3" for character in key)
    text = unicodedata.normalize("NFD", key) if hangul else key
    return tuple(letter for letter in text if unicodedata.category(letter)[0] in "LMN")


def read_in_units(lexicon: Location | None, units: Sequence[str]) -> list[Entry]:
    """The entries of a lexicon's file, if there is one, in a model's own phones."""
    return [] if lexicon is None else in_units(read_lexicon(lexicon), units, file=lexicon)


def in_units(entries: Iterable[Entry], units: Sequence[str], *, file: object) -> list[Entry]:
    """Entries in a model's own phones, whatever their letter case and stress digits.

    Those with a phone that the model lacks are left out, with a warning.
    """
    own = {unstressed(unit).lower(): unit for unit in reversed(units)}
    own |= {unit.lower(): unit for unit in units} | {unit: unit for unit in units}
    kept: list[Entry] = []
    strangers: dict[str, str] = {}
    n_left_out = 0
    for entry in entries:
        for phone in entry.phones:
            if phone not in own and phone not in strangers:
                if near := own.get(phone.lower()) or own.get(unstressed(phone).lower()):
                    own[phone] = near
                else:
                    strangers[phone] = entry.word
        try:
            kept.append(Entry(entry.word, tuple([own[p] for p in entry.phones]), entry.probability))
        except KeyError:
            n_left_out += 1
    if strangers:
        listed = ", ".join(f"{p!r} (in {word!r})" for p, word in list(strangers.items())[:5])
        cause = f"the model has no phone {listed}"
        if n_left_out > 9 * len(kept):
            remedy = f"Use a lexicon in the model's phones: {' '.join(units[:60])}"
            raise InputError(cause, file=file, remedy=remedy)
        message = f"{file}: {cause}; {n_left_out:,} pronunciations are left out"
        warnings.warn(message, DhmmWarning, stacklevel=2)
    return kept
