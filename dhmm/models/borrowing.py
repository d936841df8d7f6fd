"""A model for phones that it lacks: each is heard as the nearest that it has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon, reserved
from dhmm.graphs.pronouncing import MAP_HEADINGS, Pronouncing
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.graphs.vocabulary import in_units, unit_finder
from dhmm.models.model import Model
from dhmm.models.other_units import with_units
from dhmm.models.parts import Part
from dhmm.persistence import persistent
from dhmm.phonetics.alphabets import alphabet_of, sounds_in
from dhmm.phonetics.nearest import nearest_phones

#: The file in which ``align`` lists what each phone was heard as.
PHONE_MAP = "phone_map.txt"

# Where each "word" is one phone, most gaps lie inside real words, and a closure is no pause.
_PAUSE_BETWEEN_PHONES = 0.01


@persistent("borrowed")
@dataclass(frozen=True)
class Borrowed(Part):
    """Marks a model whose units were learned from another language's or alphabet's.

    Right words fit such a model less well, so the aligner is slower to give up on them.
    """

    NAME = "borrowed"


class Borrowing(NamedTuple):
    """A model, and entries in its units. A phone that is ``heard_as`` nothing is left out."""

    model: Model
    entries: list[Entry]
    heard_as: dict[str, str]

    def map_text(self) -> str:
        """A table that ``--phone-map`` reads."""
        headings = tuple(names[0] for names in MAP_HEADINGS.values())
        rows = [headings, *sorted(self.heard_as.items())]
        return "".join(f"{phone}\t{unit or '-'}\n" for phone, unit in rows)

    def map_in_brief(self) -> str:
        """For a model's history."""
        return " ".join(f"{phone}→{unit or '-'}" for phone, unit in sorted(self.heard_as.items()))


def borrowing(
    model: Model, pronouncing: Pronouncing, tokens: Mapping[str, int], *, own_symbols: bool = False
) -> Borrowing:
    """The model with a unit for each phone of the user's pronunciations of these tokens.

    It keeps its own words only if they are in the user's alphabet, and no rules replace them. A
    phone that differs from a unit only in letter case or stress takes the unit's name, unless the
    user's ``own_symbols`` are to be kept even then.
    """
    entries, units = pronouncing.entries_for(tokens), model.topology.units
    counts = Counter(phone for entry in entries for phone in entry.phones)
    special = {units[0]: units[0]} | {name: name for name in (SPOKEN_NOISE,) if name in units}
    phones = {p: n for p, n in counts.items() if reserved(p) not in (SILENCE, *special)}
    heard_as, is_foreign = _heard_as(phones, model, pronouncing)
    find = unit_finder(units)
    kept = {p: unit for p in phones if not is_foreign and (unit := find(p))}
    renamed = {phone: unit for phone, unit in kept.items() if own_symbols and phone != unit}
    if heard_as or renamed or is_foreign or pronouncing.is_complete:
        if is_foreign or pronouncing.is_complete:
            copies = special | dict(sorted((kept | heard_as).items()))
        else:
            copies = dict(zip(units, units, strict=True)) | dict(
                sorted((renamed | heard_as).items())
            )
        model = with_units(model, {phone: unit for phone, unit in copies.items() if unit})
        said = ((e, tuple(p for p in e.phones if heard_as.get(p) != "")) for e in entries)
        entries = [entry._replace(phones=phones) for entry, phones in said if phones]
    if pronouncing.is_complete:
        model = replace(model, lexicon=_wordless(model.lexicon, entries))
    if is_foreign or any(heard_as.values()):
        model = model.with_parts(Borrowed())
    return Borrowing(
        model, in_units(entries, model.topology.units, file=pronouncing.file), heard_as
    )


def can_hear(lexicon: Lexicon) -> bool:
    """Whether every phone of a lexicon is a sound of a known alphabet."""
    phones = [unit for unit in lexicon.units[1:] if unit != SPOKEN_NOISE]
    alphabet = alphabet_of(phones)
    return bool(phones) and all(sounds_in(phone, alphabet) for phone in phones)


def _heard_as(
    phones: Mapping[str, int], model: Model, pronouncing: Pronouncing
) -> tuple[dict[str, str], bool]:
    """The unit for each phone that the model lacks, and whether their alphabets differ."""
    units = model.topology.units
    corrected, find = _corrected(pronouncing, units), unit_finder(units)
    lacking = [phone for phone in phones if phone not in units]
    if model.lexicon.kind == "words" or not (corrected or lacking):
        return {}, False
    spoken = [unit for unit in units[1:] if unit != SPOKEN_NOISE]
    ours, theirs = alphabet_of(phones), alphabet_of(spoken)
    if ours != "X-SAMPA":  # Only there is "S" another sound than "s".
        lacking = [phone for phone in lacking if not find(phone)]
    is_foreign = bool(lacking and ours and theirs) and ours != theirs
    if {ours, theirs} == {"IPA", "X-SAMPA"} and all(map(str.islower, "".join(phones))):
        ours, is_foreign = theirs, False  # Small letters are the same in both.
    nearest = nearest_phones(phones if is_foreign else lacking, ours, spoken, theirs)
    return nearest | corrected, is_foreign


def _corrected(pronouncing: Pronouncing, units: Sequence[str]) -> dict[str, str]:
    find = unit_finder(units)
    corrected: dict[str, str] = {}
    for line, phone, heard in pronouncing.phone_map:
        fault = partial(InputError, file=pronouncing.files["phone_map"], line=line)
        unit = find(heard[0]) if heard else ""
        if len(heard) > 1:
            cause = f"{phone[:40]!r} is to be heard as {len(heard)} phones"
            raise fault(cause, remedy="Name one, or divide the phone in the lexicon.")
        if unit is None:
            remedy = f"Name one of its own: {' '.join(units[:100])}"
            raise fault(f"the model has no phone {heard[0][:40]!r}", remedy=remedy)
        if corrected.setdefault(phone, unit) != unit:
            cause = f"{phone[:40]!r} is already heard as {corrected[phone] or 'nothing'}"
            raise fault(cause, remedy="Keep one of its lines.")
    return {p: unit for p, unit in corrected.items() if reserved(p) not in (units[0], SPOKEN_NOISE)}


def _wordless(lexicon: Lexicon, entries: Sequence[Entry]) -> Lexicon:
    are_phones = all(len(entry.phones) == 1 for entry in entries)
    pause = _PAUSE_BETWEEN_PHONES if are_phones else lexicon.pause
    return replace(Lexicon.of((), lexicon.units), pause=pause, edge_pause=lexicon.edge_pause)
