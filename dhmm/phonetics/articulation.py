"""How the phones of the IPA are made, after its chart, and how far apart two of them sound.

The distance is meant for finding boundaries, so manner counts for more than place or voice: the
edges of a stop are like those of any other stop.
"""

import unicodedata
from functools import lru_cache
from typing import NamedTuple

MANNERS = ("vowel", "glide", "liquid", "tap", "nasal", "fricative", "affricate", "stop", "breath")
TIES = "\u0361\u035c"
#: Stress, tone and the edges of syllables, which take no time.
PROSODY = frozenset("ˈˌ.‿|‖˥˦˧˨˩ꜛꜜ↑↓↗↘0123456789⁰¹²³⁴⁵⁶⁷⁸⁹")

# From the lips to the glottis. Places that sound alike lie close together.
_PLACES = (0.0, 0.4, 1.4, 2.0, 2.9, 3.1, 3.6, 4.6, 5.0, 5.8, 6.4)
# At each place, the voiceless letter and then the voiced one.
_CONSONANTS = (
    ("stop", "pb -- -- td -- ʈɖ cɟ kɡ qɢ ʡ- ʔ-"),
    ("stop", "-ɓ -- -- -ɗ -- -ᶑ -ʄ -ɠ -ʛ -- --"),  # implosives
    ("stop", "ʘ- -- ǀ- ǃ- ǁ- -- ǂ- -- -- -- --"),  # clicks
    ("nasal", "-m -ɱ -- -n -- -ɳ -ɲ -ŋ -ɴ -- --"),
    ("tap", "-ʙ -- -- -r -- -- -- -- -ʀ -- --"),  # trills
    ("tap", "-- -ⱱ -- -ɾ -ɺ -ɽ -- -- -- -- --"),
    ("fricative", "ɸβ fv θð sz ʃʒ ʂʐ çʝ xɣ χʁ ʜʢ --"),
    ("fricative", "-- -- -- -- ɬɮ ɕʑ ɧ- -- -- -- --"),
    ("breath", "-- -- -- -- -- -- -- -- -- ħʕ hɦ"),
    ("liquid", "-- -- -- -l -ɹ -ɻ -ʎ -ʟ -- -- --"),
    ("liquid", "-- -- -- -ɫ -- -ɭ -- -- -- -- --"),
    ("glide", "ʍw -ʋ -- -- -- -ɥ -j -ɰ -- -- --"),
)
_LATERALS = "lɫɭʎʟɬɮɺ"
# From close to open. At the front, the centre and the back, the unrounded and the rounded letter.
_VOWELS = (
    "iy ɨʉ ɯu",
    "ɪʏ ᵻᵿ -ʊ",
    "eø ɘɵ ɤo",
    "-- ə- --",
    "ɛœ ɜɞ ʌɔ",
    "æ- ɐ- --",
    "-ɶ a- ɑɒ",
)
_VOWEL_OF_GLIDE = {"j": "i", "ɥ": "y", "w": "u", "ʍ": "u", "ʋ": "u", "ɰ": "ɯ"}
# As people type them, and letters that are short for several.
_RESPELLED = str.maketrans(
    {"g": "ɡ", ":": "ː", "'": "ʼ", "’": "ʼ", "ε": "ɛ", "ǝ": "ə", "ɩ": "ɪ", "ɷ": "ʊ", "γ": "ɣ"}
    | {"ɚ": "ə˞", "ɝ": "ɜ˞", "ʧ": "tʃ", "ʤ": "dʒ", "ʦ": "ts", "ʣ": "dz", "ʨ": "tɕ", "ʥ": "dʑ"}
    | {"š": "ʃ", "ž": "ʒ", "č": "tʃ", "ǰ": "dʒ", "ñ": "ɲ", "ł": "ɬ"}
)
_VOICELESS, _VOICED, _RHOTIC = "\u0325\u030a", "\u032c", "˞"
_MOST_SOUNDS = 3  # in a phone, as in a triphthong

_UNLIKE_MANNERS = 3.0
_LIKE_MANNERS = {
    frozenset(pair.split()): cost
    for pair, cost in {
        "vowel glide": 1.5,
        "vowel liquid": 2.5,
        "glide liquid": 1.5,
        "liquid tap": 1.0,
        "liquid nasal": 2.0,
        "tap stop": 1.2,
        "stop affricate": 1.0,
        "affricate fricative": 1.0,
        "fricative breath": 1.0,
        "stop fricative": 2.0,
        "stop breath": 2.0,
    }.items()
}
_PLACE, _VOICE, _LATERAL = 0.4, 0.7, 0.5
_HEIGHT, _BACKNESS, _ROUNDING, _R_COLOUR = 0.25, 0.45, 0.3, 1.0
_MARK = 0.05  # for each other diacritic that only one of two phones has
_MOVING = 0.3  # between a steady phone and one of several sounds


class Sound(NamedTuple):
    """One letter of the IPA with its diacritics, or an affricate.

    A vowel's ``place`` is its backness, from 0 to 2, and its ``height`` counts down from close.
    """

    letter: str
    manner: str
    place: float
    voiced: bool
    height: int = 0
    rounded: bool = False
    marks: frozenset[str] = frozenset()


def _chart() -> dict[str, Sound]:
    sounds = [
        Sound(letter, manner, place, bool(voiced))
        for manner, row in _CONSONANTS
        for place, pair in zip(_PLACES, row.split(), strict=True)
        for voiced, letter in enumerate(pair)
    ]
    sounds += [
        Sound(letter, "vowel", backness, True, height, bool(rounded))
        for height, row in enumerate(_VOWELS)
        for backness, pair in enumerate(row.split())
        for rounded, letter in enumerate(pair)
    ]
    return {sound.letter: sound for sound in sounds if sound.letter != "-"}


_CHART = _chart()


def is_diacritic(character: str) -> bool:
    """Whether it modifies a letter, as a tilde, a raised ``ʰ`` or a length mark does."""
    if character in PROSODY or character in _CHART:
        return False
    return unicodedata.category(character) in ("Mn", "Lm", "Sk") or character in ":'’"


@lru_cache(maxsize=4096)
def sounds_of(phone: str) -> tuple[Sound, ...] | None:
    """What a phone of the IPA is made of: nothing for a mark of stress or tone, None if not IPA.

    >>> [sound.manner for sound in sounds_of("t͡ʃʰ")], len(sounds_of("aɪ˥")), sounds_of("AH")
    (['affricate'], 2, None)
    """
    sounds: list[Sound] = []
    waiting: set[str] = set()  # Diacritics may come first, as in "ⁿd".
    for composed in unicodedata.normalize("NFC", phone).translate(_RESPELLED):
        for character in composed if composed in _CHART else unicodedata.normalize("NFD", composed):
            if character in _CHART:
                sounds.append(_CHART[character]._replace(marks=frozenset(waiting)))
                waiting = set()
            elif character in PROSODY or character in TIES:
                continue
            elif not is_diacritic(character):
                return None
            elif sounds:
                sounds[-1] = _marked(sounds[-1], character)
            else:
                waiting.add(character)
    if [sound.manner for sound in sounds] == ["stop", "fricative"]:
        stop, release = sounds
        return (release._replace(manner="affricate", voiced=stop.voiced),)
    is_syllabic = {sound.manner in ("vowel", "glide") for sound in sounds if sound.letter != "w"}
    is_one_phone = len(is_syllabic) < 2 or any(tie in phone for tie in TIES) or "j" in phone
    return tuple(sounds) if is_one_phone and len(sounds) <= _MOST_SOUNDS else None


def _marked(sound: Sound, mark: str) -> Sound:
    voiced = mark == _VOICED or (sound.voiced and mark not in _VOICELESS)
    return sound._replace(voiced=voiced, marks=sound.marks | {mark})


def distance(first: tuple[Sound, ...], second: tuple[Sound, ...]) -> float:
    """Between two phones, by how they begin and how they end. It is 0 only if they are alike."""
    edges = _apart(first[0], second[0]) + _apart(first[-1], second[-1])
    return edges / 2 + _MOVING * (len(first) != len(second))


def _apart(one: Sound, other: Sound) -> float:
    cost = _MARK * (len(one.marks ^ other.marks) + (one.letter != other.letter))
    cost += _VOICE * (one.voiced != other.voiced)
    if one.manner != other.manner:
        cost += _LIKE_MANNERS.get(frozenset((one.manner, other.manner)), _UNLIKE_MANNERS)
    if {one.manner, other.manner} == {"vowel", "glide"}:
        one, other = (_CHART[_VOWEL_OF_GLIDE.get(e.letter, e.letter)] for e in (one, other))
    if one.manner == other.manner == "vowel":
        cost += _HEIGHT * abs(one.height - other.height) + _BACKNESS * abs(one.place - other.place)
        cost += _R_COLOUR * ((_RHOTIC in one.marks) != (_RHOTIC in other.marks))
        return cost + _ROUNDING * (one.rounded != other.rounded)
    cost += _LATERAL * ((one.letter in _LATERALS) != (other.letter in _LATERALS))
    return cost + _PLACE * abs(one.place - other.place)
