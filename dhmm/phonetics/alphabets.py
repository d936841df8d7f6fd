"""IPA, X-SAMPA and ARPAbet: which of them some phones are in, and what each phone sounds like."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from dhmm.phonetics.articulation import PROSODY, TIES, Sound, is_diacritic, sounds_of

Alphabet: TypeAlias = Literal["IPA", "X-SAMPA", "ARPAbet"]


def _pairs(text: str) -> dict[str, str]:
    symbols = text.split()
    return dict(zip(symbols[::2], symbols[1::2], strict=True))


# With TIMIT's additions. A closure is heard as its stop.
_ARPABET = _pairs("""
    AA ɑ  AE æ  AH ʌ  AO ɔ  AW aʊ  AX ə  AXR ɚ  AX-H ə̥  AY aɪ  EH ɛ  ER ɝ  EY eɪ  IH ɪ  IX ɨ  IY i
    OW oʊ  OY ɔɪ  UH ʊ  UW u  UX ʉ  AH0 ə  ER0 ɚ
    B b  CH tʃ  D d  DH ð  DX ɾ  EL l̩  EM m̩  EN n̩  ENG ŋ̍  F f  G ɡ  HH h  HV ɦ  JH dʒ  K k  L l
    M m  N n  NG ŋ  NX ɾ̃  P p  Q ʔ  R ɹ  S s  SH ʃ  T t  TH θ  V v  W w  WH ʍ  Y j  Z z  ZH ʒ
    BCL b̚  DCL d̚  GCL ɡ̚  PCL p̚  TCL t̚  KCL k̚
""")
# What else these phones often are in American English, and a model of it has learned them as.
_ALLOPHONES = {"AH": "ə", "OW": "o", "R": "r", "D": "ɾ"}
# Small letters stand for themselves.
_X_SAMPA = _pairs(r"""
    A ɑ  B β  C ç  D ð  E ɛ  F ɱ  G ɣ  H ɥ  I ɪ  J ɲ  K ɬ  L ʎ  M ɯ  N ŋ  O ɔ  P ʋ  Q ɒ  R ʁ  S ʃ
    T θ  U ʊ  V ʌ  W ʍ  X χ  Y ʏ  Z ʒ  @ ə  { æ  } ʉ  1 ɨ  2 ø  3 ɜ  4 ɾ  5 ɫ  6 ɐ  7 ɤ  8 ɵ  9 œ
    & ɶ  ? ʔ  B\ ʙ  G\ ɢ  H\ ʜ  I\ ᵻ  J\ ɟ  K\ ɮ  L\ ʟ  M\ ɰ  N\ ɴ  O\ ʘ  R\ ʀ  U\ ᵿ  X\ ħ  @\ ɘ
    3\ ɞ  ?\ ʕ  <\ ʢ  >\ ʡ  !\ ǃ  |\ ǀ  |\|\ ǁ  =\ ǂ  h\ ɦ  j\ ʝ  l\ ɺ  p\ ɸ  r\ ɹ  s\ ɕ  v\ ʋ  x\ ɧ
    z\ ʑ  d` ɖ  l` ɭ  n` ɳ  r` ɽ  r\` ɻ  s` ʂ  t` ʈ  z` ʐ  b_< ɓ  d_< ɗ  g_< ɠ  J\_< ʄ  G\_< ʛ
    ` ˞  : ː  :\ ˑ  ' ʲ  _j ʲ  _h ʰ  _w ʷ  _G ˠ  _?\ ˤ  _> ʼ  _n ⁿ  _l ˡ  " ˈ  % ˌ  ! ꜜ  ^ ꜛ
""") | {
    "~": "\u0303", "_~": "\u0303", "=": "\u0329", "_=": "\u0329", "_0": "\u0325", "_v": "\u032c",
    "_t": "\u0324", "_k": "\u0330", "_d": "\u032a", "_a": "\u033a", "_m": "\u033b", "_N": "\u033c",
    "_O": "\u0339", "_c": "\u031c", "_+": "\u031f", "_-": "\u0320", '_"': "\u0308", "_x": "\u033d",
    "_^": "\u032f", "_e": "\u0334", "_r": "\u031d", "_o": "\u031e", "_}": "\u031a", "_A": "\u0318",
    "_q": "\u0319", "_X": "\u0306", "_T": "\u030b", "_H": "\u0301", "_M": "\u0304", "_L": "\u0300",
    "_B": "\u030f", "_R": "\u030c", "_F": "\u0302", "_": TIES[0],
    **{f"_{tone}": "¹²³⁴⁵⁶"[tone - 1] for tone in range(1, 7)},
}  # fmt: skip
_X_SAMPA_SYMBOL = re.compile(
    "|".join([*map(re.escape, sorted(_X_SAMPA, key=len, reverse=True)), "."]), re.DOTALL
)
# X-SAMPA can read almost any ASCII, so ARPAbet with a few slips must not lose to it.
_ENOUGH_ARPABET = 0.8
_LEAST_SHARE = 0.7


def sounds_in(phone: str, alphabet: Alphabet | None) -> tuple[Sound, ...] | None:
    """As ``sounds_of``, for a phone of any alphabet.

    >>> sounds_in("SH", "ARPAbet") == sounds_in("S", "X-SAMPA") == sounds_in("ʃ", "IPA")
    True
    """
    if alphabet == "ARPAbet":
        name = phone.upper()
        ipa = _ARPABET.get(name) or _ARPABET.get(re.sub("[012]$", "", name))
        return sounds_of(ipa) if ipa else None
    if alphabet == "X-SAMPA":
        return sounds_of(_X_SAMPA_SYMBOL.sub(lambda s: _X_SAMPA.get(s[0], s[0]), phone))
    return sounds_of(phone) if alphabet else None


def variants_in(phone: str, alphabet: Alphabet | None) -> list[tuple[Sound, ...]]:
    """A phone's sounds, and those of its usual variants; none if it is no sound of the alphabet."""
    others = _ALLOPHONES.get(phone.upper().rstrip("12"), "") if alphabet == "ARPAbet" else ""
    return list(filter(None, [sounds_in(phone, alphabet), *map(sounds_of, others.split())]))


def alphabet_of(phones: Mapping[str, int] | Iterable[str]) -> Alphabet | None:
    """The alphabet that reads most of these phones, which may have counts; None if none does."""
    counts = phones if isinstance(phones, Mapping) else dict.fromkeys(phones, 1)
    total = sum(counts.values()) or 1

    def share(alphabet: Alphabet) -> float:
        return sum(n for phone, n in counts.items() if sounds_in(phone, alphabet)) / total

    def unread(alphabet: Alphabet) -> float:
        return sum(n for phone, n in counts.items() if sounds_in(phone, alphabet) is None) / total

    if share("ARPAbet") >= _ENOUGH_ARPABET:
        return "ARPAbet"
    # A digit is a tone in the IPA, and a phone in X-SAMPA.
    is_ascii = all(map(str.isascii, counts))
    is_sampa = unread("X-SAMPA") < unread("IPA") or (is_ascii and share("X-SAMPA") > share("IPA"))
    best: Alphabet = "X-SAMPA" if is_sampa else "IPA"
    return best if share(best) and 1 - unread(best) >= _LEAST_SHARE else None


def sounds_by_phone(phones: Sequence[str]) -> dict[str, tuple[Sound, ...]]:
    """Of those of a model's phones that can be read. A user's symbols may follow its ARPAbet."""
    found: dict[str, tuple[Sound, ...]] = {}
    for likeliest in (phones, [each for each in phones if not sounds_in(each, "ARPAbet")]):
        alphabet = alphabet_of(likeliest)
        for phone in likeliest:
            if sounds := sounds_in(phone, alphabet):
                found.setdefault(phone, sounds)
    return found


def divided(text: str, alphabet: Alphabet) -> tuple[str, ...]:
    """The phones of a word that has no spaces: each letter with its diacritics and tied partner.

    >>> divided("ˈt͡ʃaː.ⁿda", "IPA"), divided('"t_Sa:r\\\\', "X-SAMPA")
    (('t͡ʃ', 'aː', 'ⁿd', 'a'), ('t_S', 'a:', 'r\\\\'))
    """
    symbols = _X_SAMPA_SYMBOL.findall(text) if alphabet == "X-SAMPA" else text
    phones: list[str] = []
    waiting, is_open, is_tied = "", False, False
    for symbol in symbols:
        ipa = _X_SAMPA.get(symbol, symbol) if alphabet == "X-SAMPA" else symbol
        if ipa in PROSODY or ipa in "/[],;-":
            is_open = False
        elif is_open and (is_tied or is_diacritic(ipa)):
            phones[-1] += symbol
        elif is_diacritic(ipa):
            waiting += symbol
        else:
            phones.append(waiting + symbol)
            waiting, is_open = "", True
        is_tied = ipa in TIES
    return tuple(phones)
