"""The language of a corpus, as far as reading it depends on one: letter case and numbers."""

from collections.abc import Collection, Iterable

from dhmm.text.characters import fold, has_dotless_i
from dhmm.text.number_names import language_listing, language_named
from dhmm.text.numbers import has_number

_FEWEST_SCHWAS = 0.02  # a word: Azerbaijani has them in most words, and Turkish in none


def language_of(
    tokens: Iterable[str], *lexicons: Collection[str], named: str | None = None, usual: str = ""
) -> str:
    """The language that was ``named``, or else that which the words of a lexicon show, or nothing.

    Of several ``lexicons`` the first to show one decides, but the last yields to ``usual``.
    Names of numbers are looked for only if some token needs them.
    """
    if named:
        return language_named(named)
    has_numbers = any(map(has_number, tokens))
    for words in lexicons:
        if usual and words is lexicons[-1]:
            break
        if has_dotless_i(words):
            return "az" if "".join(words).count("ə") > _FEWEST_SCHWAS * len(words) else "tr"
        if has_numbers and words and (found := language_listing(set(map(fold, words)))):
            return found
    return usual
