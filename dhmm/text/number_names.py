"""The names of numbers, currencies and signs, from Unicode's CLDR, and the languages it covers."""

import re
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, Literal, TypeAlias

from dhmm.errors import InputError
from dhmm.text.characters import fold

#: Marks the places at which a number's name may be divided, as in "ein|und|zwanzig".
SOFT_HYPHEN = "\u00ad"

Purpose: TypeAlias = Literal["cardinal", "ordinal", "year"]

#: Each sign's currency, and another of the same name: what the two names share is what is said.
CURRENCIES = {
    "$": ("USD", "CAD"),
    "€": ("EUR", "EUR"),
    "£": ("GBP", "EGP"),
    "¥": ("JPY", "CNY"),
    "￥": ("CNY", "JPY"),
    "₹": ("INR", "PKR"),
    "₽": ("RUB", "BYN"),
    "₩": ("KRW", "KPW"),
    "₺": ("TRY", "TRL"),
    "₴": ("UAH", "UAH"),
    "₪": ("ILS", "ILS"),
}

_PROBES = (*range(1, 13), 20, 30, 40, 50, 100, 1000, 10_000)
_LEAST_LISTED = 0.5  # of the words that name the probes
_UNSPOKEN_RULES = re.compile("financial|latn|days")
_PERCENT = {"zh": "百分之 {}", "yue": "百分之 {}"}  # CLDR has only the sign.


@cache
def languages() -> tuple[str, ...]:
    """The codes of the languages whose numbers can be read."""
    from unicode_rbnf import RbnfEngine

    return tuple(RbnfEngine.get_supported_languages())


def language_named(code: str) -> str:
    """The language that a code such as ``pt-BR`` stands for."""
    by_code = {each.lower(): each for each in languages()} | {"nb": "no"}
    code = code.strip().replace("-", "_")
    if found := by_code.get(code.lower()) or by_code.get(code.lower().partition("_")[0]):
        return found
    remedy = f"Leave it out and write numbers as words, or choose from: {' '.join(languages())}"
    raise InputError(f"numbers cannot be read in the language {code!r}", remedy=remedy)


def language_listing(known: Container[str]) -> str:
    """The language whose names of numbers are best covered by these keys; else nothing."""

    def coverage(language: str) -> tuple[float, int]:
        said = [_is_listed(word, known, language) for word in _probe_words(language)]
        return sum(said) / max(len(said), 1), sum(said)

    best = max(sorted(languages(), key=len), key=coverage)
    return best if coverage(best)[0] >= _LEAST_LISTED else ""


def names(number: int, language: str, purpose: Purpose = "cardinal") -> list[str]:
    """A whole number in each gender and case, the plainest first."""
    found = (_formatted(number, language, rules) for rules in _rule_sets(language, purpose))
    return list(dict.fromkeys(filter(None, found)))


@cache
def point_name(language: str) -> str:
    """What is said for the decimal mark, if the language's rules show it."""
    for rules in _rule_sets(language, "cardinal"):
        whole, five = _formatted("5.5", language, rules), _formatted(5, language, rules)
        if five and whole.startswith(five) and whole.endswith(five):
            return whole[len(five) : -len(five)].strip(f" {SOFT_HYPHEN}")
    return ""


def minus_name(language: str) -> str:
    """What is said before a negative number."""
    pairs = zip(names(-5, language), names(5, language), strict=False)
    return next((negative.removesuffix(five).strip() for negative, five in pairs), "")


def currency_names(sign: str, amount: int, language: str) -> list[str]:
    """What follows an amount of money: "dollars", and then "US dollars"."""
    from babel.numbers import get_currency_name

    if (locale := _locale(language)) is None:
        return []
    own, other = (get_currency_name(code, amount, locale) for code in CURRENCIES[sign])
    words, others = re.split(r"[\s-]", own), re.split(r"[\s-]", other)
    nouns = [word for word in words if word in others] or [words[-1], others[-1], words[0]]
    return list(dict.fromkeys([*nouns, own]))


def percent_pattern(amount: int, language: str) -> str | None:
    """How a share is said, with ``{}`` for its number."""
    from babel.units import format_unit

    if (locale := _locale(language)) is None or locale.language in _PERCENT:
        return _PERCENT.get(language.partition("_")[0])
    text = format_unit(amount, "concentr-percent", "long", format="0", locale=locale)
    return None if re.search("[%٪％]", text) else text.replace(str(amount), " {} ")


def conjunction(language: str) -> str:
    """The language's "and"."""
    from babel.lists import format_list

    locale = _locale(language)
    word = format_list(["0", "0"], locale=locale).strip("0 ") if locale else ""
    return word if word.isalpha() else ""


@cache
def _locale(language: str) -> Any:
    from babel import Locale, UnknownLocaleError

    with suppress(UnknownLocaleError, ValueError):
        return Locale.parse(language)
    return None


@cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


@cache
def _rule_sets(language: str, purpose: Purpose) -> list[str]:
    def purpose_of(name: str) -> str:
        return next((each for each in ("ordinal", "year") if each in name), "cardinal")

    return [
        name
        for name, rules in _engine(language).rulesets.items()
        if name.startswith("spellout") and not rules.is_private
        if purpose_of(name) == purpose and not _UNSPOKEN_RULES.search(name)
    ]


def _formatted(number: int | str, language: str, rules: str) -> str:
    """Nothing, where the rules do not reach this number."""
    from unicode_rbnf.engine import RbnfError

    try:
        text = "".join(_engine(language).iter_format_number(number, rules))
    except (RbnfError, RecursionError):
        return ""
    return "" if any(map(str.isdecimal, text)) else " ".join(text.split())


@cache
def _probe_words(language: str) -> frozenset[str]:
    return frozenset(_words(text for n in _PROBES for text in names(n, language)[:1]))


def _words(texts: Iterable[str]) -> Iterator[str]:
    return (word for text in texts for word in re.split("[ -]", text))


def _is_listed(word: str, known: Container[str], language: str) -> bool:
    key = fold(word, language)
    return key in known or all(fold(part, language) in known for part in word.split(SOFT_HYPHEN))
