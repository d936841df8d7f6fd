"""How the user says that words are pronounced: by a lexicon, by rules, or by writing phones."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

from dhmm import locations
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.formats.phone_tables import Row, read_phone_table
from dhmm.graphs.vocabulary import count_keys
from dhmm.locations import Location
from dhmm.phonetics.alphabets import alphabet_of, divided, sounds_in
from dhmm.phonetics.spelling_rules import SpellingRules
from dhmm.text.characters import fold
from dhmm.text.conventions import SILENT_KEYS, is_noise
from dhmm.text.tokeniser import Tokeniser

#: Those of a map between phones.
MAP_HEADINGS = {
    "symbol": ("phone", "symbol", "from", "source"),
    "phones": ("heard as", "model", "to", "target"),
}
_MOSTLY_SINGLE = 0.7  # of tokens: the rest may be diphthongs and affricates without a tie bar
_SHOWN = 8


@dataclass(frozen=True)
class Pronouncing:
    """The options ``lexicon``, ``rules``, ``phones`` and ``phone_map``, with their files read."""

    listed: list[Entry] = field(default_factory=list)
    rules: SpellingRules | None = None
    are_phones: bool = False
    phone_map: list[Row] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  #: By the name of the option.

    @classmethod
    def read(
        cls,
        lexicon: Location | None = None,
        rules: Location | None = None,
        phones: bool = False,
        phone_map: Location | None = None,
    ) -> Self:
        """Any fault in the files is found here, before work begins."""
        if phones and rules is not None:
            cause = "--rules is for spelled words, and --phones for transcripts of phones"
            raise InputError(cause, remedy="Leave one of them out.")
        files = {"lexicon": lexicon, "rules": rules, "phone_map": phone_map}
        return cls(
            [] if lexicon is None else read_lexicon(lexicon),
            None if rules is None else SpellingRules.read(rules),
            phones,
            [] if phone_map is None else read_phone_table(phone_map, MAP_HEADINGS),
            {name: str(file) for name, file in files.items() if file is not None},
        )

    @property
    def gives_phones(self) -> bool:
        """Whether any pronunciations are given."""
        return bool(self.listed) or self.is_complete

    @property
    def is_complete(self) -> bool:
        """Whether it speaks for every word, so that a model's own words are not wanted."""
        return self.rules is not None or self.are_phones

    @property
    def file(self) -> str | None:
        """What a message about the pronunciations cites."""
        return self.files.get("lexicon") or self.files.get("rules")

    def as_job(self) -> dict[str, str]:
        """What makes a job another, beside its lexicon."""
        job = {name: locations.resolve(f) for name, f in self.files.items() if name != "lexicon"}
        return job | ({"phones": "yes"} if self.are_phones else {})

    def entries_for(self, tokens: Mapping[str, int]) -> list[Entry]:
        """The lexicon's entries, and more for the other words among these counted tokens."""
        if not self.is_complete:
            return self.listed
        listed = {fold(entry.word) for entry in self.listed}
        made = self._spelled(self.rules, tokens, listed) if self.rules else _as_phones(tokens)
        return [*self.listed, *(entry for entry in made if fold(entry.word) not in listed)]

    def _spelled(
        self, rules: SpellingRules, tokens: Mapping[str, int], listed: set[str]
    ) -> list[Entry]:
        entries: list[Entry] = []
        examples: dict[str, str] = {}
        for key in count_keys(tokens, Tokeniser(listed, rules.language, rules.marks)):
            if key not in listed:
                entries += (Entry(key, phones) for phones in rules.pronunciations(key))
                examples = dict.fromkeys(rules.lacking(key), key) | examples
        shown = [f"{letter} (in {examples[letter]})" for letter in sorted(examples)]
        cause = f"there is no rule for {', '.join(shown[:_SHOWN])}" + " …" * (len(shown) > _SHOWN)
        if examples and not entries and not listed:
            raise InputError(cause, file=self.files["rules"], remedy="Add a line for each letter.")
        if examples:
            message = f"{self.files['rules']}: {cause}. Such words count as missing from a lexicon."
            warnings.warn(message, DhmmWarning, stacklevel=3)
        return entries


def _as_phones(tokens: Mapping[str, int]) -> Iterator[Entry]:
    """Either each token is a phone, or each is a word whose phones have no spaces between them."""
    spoken = {t: n for t, n in tokens.items() if t.lower() not in SILENT_KEYS and not _is_noise(t)}
    if (alphabet := alphabet_of(spoken)) == "ARPAbet":
        yield from (Entry(token, (token,)) for token in spoken if any(map(str.isalpha, token)))
        return
    is_sampa = all(map(str.isascii, spoken))
    words = {token: divided(token, "X-SAMPA" if is_sampa else "IPA") for token in spoken}
    sizes: Counter[int] = Counter()
    for token, phones in words.items():
        sizes[len(phones)] += spoken[token] * bool(phones)
    are_spaced = sizes[1] >= _MOSTLY_SINGLE * sizes.total()
    for token, phones in words.items():
        if phones:
            is_one = are_spaced and sounds_in(token, alphabet)
            yield Entry(token, (token,) if is_one else phones)


def _is_noise(token: str) -> bool:
    """``[cough]`` is a noise, but ``[kʰɔf]`` is how phoneticians write a word."""
    return token.isascii() and token[0] in "[<(" and is_noise(token)
