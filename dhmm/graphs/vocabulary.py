"""The lexicon that training starts from, and more entries for one that is trained."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from dhmm.corpus.time_labels import is_pause
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.graphs.lexicon import Kind, Lexicon, reserved, unstressed
from dhmm.graphs.missing_words import UnknownWord, pronounced, speller_taught_by
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.locations import Location
from dhmm.text.characters import fold
from dhmm.text.language import language_of
from dhmm.text.letters import letters_of
from dhmm.text.tokeniser import Tokeniser


def count_keys(tokens: Mapping[str, int], tokeniser: Tokeniser) -> dict[str, Counter[str]]:
    """The words that tokens stand for, noises apart, with the count of each of their spellings."""
    keys: dict[str, Counter[str]] = {}
    for token, count in tokens.items():
        for word in tokeniser.read([token]):
            for key in word.keys if word.kind == "word" else ():
                key = fold(key, tokeniser.language)
                spelling = _as_spelled(key, word.spelling, tokeniser.language)
                keys.setdefault(key, Counter())[spelling] += count
    return keys


def _as_spelled(key: str, spelling: str, language: str) -> str:
    """The part of a spelling that a key came from, without the punctuation round it."""
    cuts = ((a, b) for a in range(min(4, len(spelling))) for b in range(len(spelling), a, -1))
    return next((spelling[a:b] for a, b in cuts if fold(spelling[a:b], language) == key), key)


def used_and_lacking(
    tokens: Mapping[str, int], entries: Sequence[Entry], tokeniser: Tokeniser
) -> tuple[list[Entry], dict[str, Counter[str]]]:
    """The entries that these tokens need, and the spellings of each key that has none."""
    keys = count_keys(tokens, tokeniser)
    used = [entry for entry in entries if fold(entry.word, tokeniser.language) in keys]
    return used, {key: spellings for key, spellings in keys.items() if key not in tokeniser.known}


def first_lexicon(
    kind: Kind,
    tokens: Mapping[str, int],
    entries: Sequence[Entry] = (),
    *,
    language: str | None = None,
    letters: str = "",
) -> tuple[Lexicon, list[UnknownWord]]:
    """A lexicon of the words among ``tokens``, and those whose pronunciations were not given.

    With ``entries``, its units are all of their phones, so that the other entries can be added.
    ``letters`` has the marks that count as letters.
    """
    missing: list[UnknownWord] = []
    if kind == "labels":
        said = {label: SILENCE if is_pause(label) else reserved(label) for label in sorted(tokens)}
        used = entries = [Entry(label, (unit,)) for label, unit in said.items()]
        language = ""
    elif kind == "phones":
        listed = [entry.word for entry in entries]
        language = language_of(tokens, listed, named=language)
        tokeniser = Tokeniser.of(listed, language)
        used, lacking = used_and_lacking(tokens, entries, tokeniser)
        spell = speller_taught_by(entries if used else (), language)
        missing = pronounced(lacking, tokeniser, entries, spell)
        used += [guess for each in missing for guess in each.guesses]
        used = [entry._replace(phones=tuple(map(reserved, entry.phones))) for entry in used]
    else:
        written = [word.strip(".,;:!?") for token in tokens for word in token.split()]
        language = language_of(tokens if kind == "letters" else (), written, named=language)
        used = entries = _own_entries(kind, tokens, language, letters)
    if kind == "words" and len(used) > limits.WHOLE_WORDS:
        cause = (
            f"{len(used):,} distinct words are too many to give each its own HMM "
            f"(the limit is {limits.WHOLE_WORDS:,})"
        )
        raise InputError(cause, remedy="Give a --lexicon, or use --units letters.")
    phones = {phone for entry in entries for phone in entry.phones}
    units = sorted(set(map(reserved, phones)) - {SILENCE, SPOKEN_NOISE})
    return Lexicon.of(used, (SILENCE, SPOKEN_NOISE, *units), kind, language), missing


def _own_entries(kind: Kind, tokens: Mapping[str, int], language: str, letters: str) -> list[Entry]:
    """With no lexicon, a word is said as its letters, or is a unit itself."""
    tokeniser = Tokeniser((), language, letters, reads_numbers=bool(language) and kind == "letters")
    keys = count_keys(tokens, tokeniser)

    def spell(word: str) -> list[tuple[tuple[str, ...], float]]:
        if kind == "words":
            return [((fold(word, language),), 1.0)]
        return [(letters_of(word, language, letters) or (SPOKEN_NOISE,), 1.0)]

    words = pronounced(keys, tokeniser, (), spell)
    words.sort(key=lambda each: fold(each.word, language))
    return [entry for each in words for entry in each.guesses]


def read_in_units(lexicon: Location | None, units: Sequence[str]) -> list[Entry]:
    """The entries of a lexicon's file, if there is one, in a model's own phones."""
    return [] if lexicon is None else in_units(read_lexicon(lexicon), units, file=lexicon)


def unit_finder(units: Sequence[str]) -> Callable[[str], str | None]:
    """What gives the unit that a phone names, whatever its letter case and stress digit."""
    own = {unstressed(unit).lower(): unit for unit in reversed(units)}
    own |= {unit.lower(): unit for unit in units} | {unit: unit for unit in units}
    return lambda p: own.get(p) or own.get(p.lower()) or own.get(unstressed(p).lower())


def in_units(entries: Iterable[Entry], units: Sequence[str], *, file: object) -> list[Entry]:
    """Entries in a model's own phones, whatever their letter case and stress digits.

    Those with a phone that the model lacks are left out, with a warning.
    """
    find, own = unit_finder(units), {unit: unit for unit in units}
    kept: list[Entry] = []
    strangers: dict[str, str] = {}
    n_left_out = 0
    for entry in entries:
        for phone in entry.phones:
            if phone not in own and phone not in strangers:
                if near := find(phone):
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
