"""The ways in which a number, an ordinal, a year, a time or a sum of money may be read aloud.

Every likely reading is offered, the likeliest first, and the audio chooses among them.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, product, zip_longest

from dhmm.text import number_names
from dhmm.text.number_names import CURRENCIES, SOFT_HYPHEN, names

_MOST_READINGS = 40
_MOST_DIGITS = 15  # A longer number is read digit by digit.
_LONGEST_NUMBER = 40  # characters
_YEARS = range(1100, 2100)
_LAST_DAY = 31

_SIGN = f"[{''.join(CURRENCIES)}]"
_NUMBER = r"\d+(?:[.,_']\d+)*"
_HAS_NUMBER = re.compile(rf"\d|^({_SIGN}|[%％٪&])$")
_PLAIN = str.maketrans("−٫٬٪％–", "-.,%%-")
_MONEY = re.compile(
    rf"(?P<before>{_SIGN})?(?P<amount>{_NUMBER})(?P<after>{_SIGN})?(?:_?(?P<scale>[a-z]+))?"
)
_SCALES = {"k": "thousand", "m": "million", "bn": "billion"} | {
    word: word for word in ("thousand", "million", "billion", "trillion")
}
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,_'])(?:\d{2,3}(?P=mark))*\d{3}")


def has_number(token: str) -> bool:
    """Whether this holds a digit, or is a sign that is said as a word."""
    return bool(_HAS_NUMBER.search(token))


@lru_cache(maxsize=65536)
def readings(key: str, language: str) -> tuple[str, ...]:
    """The words that may be said for a key; none if it is no number. ``_`` stands for a space.

    >>> readings("1984", "en")[0], readings("21st", "en")[0], readings("$5", "en")[0]
    ('nineteen eighty-four', 'twenty-first', 'five dollars')
    """
    if not has_number(key) or len(key) > _LONGEST_NUMBER:
        return ()
    text = "".join(str(unicodedata.decimal(c, c)) for c in key).translate(_PLAIN)
    found = (" ".join(each.split()) for each in _readings(text, language))
    return tuple(islice(dict.fromkeys(filter(None, found)), _MOST_READINGS))


def _readings(text: str, language: str) -> Iterable[str]:
    if re.fullmatch(_NUMBER, text):
        return _bare(text, language)
    if re.fullmatch(f"-{_NUMBER}", text):  # The sign may also be a dash.
        return _joined([number_names.minus_name(language), ""], _amount(text[1:], language))
    if match := re.fullmatch(rf"({_NUMBER})?%|%({_NUMBER})", text):
        return _percentage(match[1] or match[2], language)
    if text in CURRENCIES:
        return _mixed(*(number_names.currency_names(text, n, language) for n in (5, 2, 1)))
    if text == "&":
        return [number_names.conjunction(language)]
    if (match := _MONEY.fullmatch(text)) and bool(match["before"]) != bool(match["after"]):
        return _money(match["before"] or match["after"], match["amount"], match["scale"], language)
    if match := re.fullmatch(r"(\d\d?):([0-5]\d)", text):
        return _time(int(match[1]), match[2], language)
    if match := re.fullmatch(r"(\d{1,9})(['.-]?)([^\W\d_]{1,5})", text):
        return _suffixed(int(match[1]), match[3], language)
    if _is_english(language) and (match := re.fullmatch(r"(\d{1,9})([-/])(\d{1,9})", text)):
        return _english_pair(match[1], match[2], match[3])
    return ()


def _bare(text: str, language: str) -> Iterable[str]:
    """A number with nothing round it may also be a year, a date or a string of digits."""
    if not text.isdigit():
        is_spaced_list = "_" in text and "_0" not in text
        if is_spaced_list and _is_english(language):
            return ()
        apart = _joined(*(_amount(part, language)[:1] for part in text.split("_")))
        others = apart if is_spaced_list else _in_hundreds(text, language)
        return [*_amount(text, language), *others]
    digits = _digits(text, language)
    if len(text) > _MOST_DIGITS or (text[0] == "0" and len(text) > 1):
        return [*digits, *(names(int(text), language)[:1] if len(text) == 2 else ())]
    number = int(text)
    years = names(number, language, "year") if number in _YEARS else []
    pairs = _in_pairs(text) if _is_english(language) else []
    may_be_ordinal = number > 0 and (number <= _LAST_DAY or not _is_english(language))
    ordinals = names(number, language, "ordinal") if may_be_ordinal else []
    cardinals = _amount(text, language)
    likeliest = [*years, *cardinals[:1], *pairs, *(digits if len(text) > 2 else ())]
    found = [*likeliest, *_mixed(cardinals, ordinals)]
    if text[0] == "1" and len(text) in (3, 4) and not _is_english(language):
        return _mixed(found, (_without_one(name, language) for name in found if name not in digits))
    return found


def _without_one(name: str, language: str) -> str:
    """Many languages say "thousand" where the rules have "one thousand"."""
    first, *rest = re.split(f"[ {SOFT_HYPHEN}]", name, maxsplit=1)
    return rest[0] if rest and first in names(1, language) else ""


def _amount(text: str, language: str) -> list[str]:
    """A cardinal number. ``1,500`` may be read with thousands or with a decimal mark."""
    found: list[str] = []
    if text.isdigit() or _GROUPED.fullmatch(text):
        digits = re.sub(r"\D", "", text)
        found = names(int(digits), language) if len(digits) <= _MOST_DIGITS else []
    if _is_english(language):
        found += [f"a {name[4:]}" for name in found if re.match("one (hun|tho|.illion)", name)]
    if match := re.fullmatch(r"(.+)([.,])(\d+)", text):
        whole, mark, fraction = match.groups()
        if mark not in whole and not (found and mark == "," and _is_english(language)):
            found += _decimal(whole, fraction, language)
    return found


def _decimal(whole: str, fraction: str, language: str) -> list[str]:
    before = _amount(whole, language)[:2] + ([""] if whole == "0" else [])
    after = _digits(fraction, language)
    if fraction[0] != "0" and len(fraction) <= 3:
        after += names(int(fraction), language)[:1]
    return list(_joined(before, [number_names.point_name(language), ""], after))


def _digits(text: str, language: str) -> list[str]:
    said = [next(iter(names(int(digit), language)), "") for digit in text]
    if not all(said):
        return []
    plain = " ".join(said)
    other_zero = {"en": ("zero", "oh"), "zh": ("〇", "零")}.get(language.partition("_")[0])
    return [plain, plain.replace(*other_zero)] if other_zero else [plain]


def _percentage(amount: str | None, language: str) -> Iterator[str]:
    counts = [_count(amount)] if amount else [5, 2, 1]
    for pattern in filter(None, (number_names.percent_pattern(n, language) for n in counts)):
        yield from map(pattern.format, _amount(amount, language) if amount else [""])


def _money(sign: str, amount: str, scale: str | None, language: str) -> Iterable[str]:
    units = number_names.currency_names(sign, 5 if scale else _count(amount), language)
    if not units or (scale and not (scale in _SCALES and _is_english(language))):
        return ()
    if _is_english(language):  # "a five dollar bill"
        units += number_names.currency_names(sign, 1, language)[:1]
    sums = _amount(amount, language)
    if scale:
        return _joined(sums, [_SCALES[scale]], units)
    sums += _in_hundreds(amount, language)
    match = re.fullmatch(r"(.+)[.,](\d\d)", amount)
    if not match:
        return _joined(sums, [*units, ""])
    whole, small = _amount(match[1], language)[:2], names(int(match[2]), language)[:1]
    if match[2] == "00":
        return _joined(whole, units)
    cents = ["pence" if sign == "£" else "cents" if _is_english(language) else "cent"]
    return _mixed(
        _joined(whole, units[:1], small),
        _joined(whole, units[:1], [number_names.conjunction(language), ""], small, cents),
        _joined([""] if match[1] == "0" else whole, small, ["", *cents]),
        _joined(sums, units[:1]),
    )


def _time(hour: int, minutes: str, language: str) -> Iterable[str]:
    hours = names(hour, language)[:2]
    between = {"de": "Uhr", "fr": "heures", "nl": "uur", "es": "y", "it": "e", "pt": "e"}
    word = between.get(language.partition("_")[0], "")
    if minutes == "00":
        hour_word = "o'clock" if _is_english(language) else word if len(word) > 1 else ""
        return _joined(hours, [hour_word, ""])
    after = [*names(int(minutes), language)[:1], *(_digits(minutes, language) * (minutes < "10"))]
    return _joined(hours, [word, ""], after)


def _suffixed(number: int, suffix: str, language: str) -> Iterable[str]:
    """An ordinal or an inflected number, if a name of it ends as written: ``21st``, ``5-го``."""
    if _is_english(language) and suffix == "s" and number % 10 == 0 < number:  # "1980s"
        return [re.sub("y$", "ie", name) + "s" for name in names(number, language, "year")]
    ordinals = names(number, language, "ordinal")
    if suffix in "ºª" or (language.startswith("fr") and suffix in ("e", "è", "eme")):
        return ordinals
    inflected = names(number, language) if len(names(1, language)) > 8 else []  # It has cases.
    forms = chain(ordinals, inflected)
    return [name for name in forms if name.replace(SOFT_HYPHEN, "").endswith(suffix)]


def _english_pair(first: str, mark: str, second: str) -> Iterable[str]:
    """A range, a score or a fraction."""
    left, right = (list(dict.fromkeys(_bare(each, "en")))[:3] for each in (first, second))
    plain = _joined(left, ["to" if mark == "-" else "over", ""], right)
    if mark == "-" or not 0 < int(first) < int(second) <= 10:
        return plain
    part = {2: "half", 4: "quarter"}.get(int(second), names(int(second), "en", "ordinal")[0])
    share = [f"one {part}", f"a {part}", part] if first == "1" else [f"{left[0]} {part}s"]
    return [*share, *plain]


def _in_pairs(digits: str) -> list[str]:
    """English says "twelve hundred", "twenty oh five" and "room one twenty"."""
    if len(digits) not in (3, 4) or digits.endswith("000"):
        return []
    head, tail = names(int(digits[:-2]), "en")[0], int(digits[-2:])
    if not tail:
        return [f"{head} hundred"]
    last = names(tail, "en")[0]
    return [f"{head} {'oh ' * (tail < 10)}{last}", f"{head} hundred and {last}"]


def _in_hundreds(amount: str, language: str) -> list[str]:
    """English also says 1,250 as "twelve hundred and fifty", or as "twelve fifty"."""
    if not (_is_english(language) and re.fullmatch(r"[1-9],?[1-9]\d\d", amount)):
        return []
    pairs = _in_pairs(amount.replace(",", ""))
    return [*pairs, *(each.replace(" and ", " ") for each in pairs if " and " in each)]


def _count(amount: str) -> int:
    """The whole number that a unit's name agrees with."""
    return int(re.sub(r"\D", "", re.sub(r"[.,]\d\d?$", "", amount))[-_MOST_DIGITS:])


def _is_english(language: str) -> bool:
    return language.partition("_")[0] == "en"


def _joined(*choices: Iterable[str]) -> Iterator[str]:
    return map(" ".join, product(*choices))


def _mixed(*lists: Iterable[str]) -> list[str]:
    """The first of each, and then the second of each, so that a limit leaves some of every kind."""
    return [each for row in zip_longest(*lists) for each in row if each]
