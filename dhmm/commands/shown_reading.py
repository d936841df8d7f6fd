"""What ``dhmm check`` shows of its reading: a few lines, and every guess."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dhmm.arrays import Array, offsets_of
from dhmm.commands.problems import Case
from dhmm.corpus.reading import Corpus
from dhmm.corpus.utterance import Utterance
from dhmm.text.number_names import SOFT_HYPHEN
from dhmm.text.numbers import readings
from dhmm.text.tokeniser import Tokeniser, Word

_LINES_SHOWN, _WORDS_SHOWN, _READINGS_SHOWN = 3, 16, 3
_FATES = {
    "noise": "a noise",
    "fragment": "a word that is broken off",
    "mark": "a pause or a time stamp",
}


def lines_of(utterance: Utterance) -> list[Utterance]:
    """The lines of text that it was made from."""
    return [line for line in utterance.turns or [utterance] if line.words]


def sample_lines(
    utterances: Sequence[Utterance], n_lines: Array, tokeniser: Tokeniser
) -> tuple[Case, ...]:
    """Lines from all over the corpus, each as its place, speaker and times, and then its words.

    ``n_lines`` has the number of each utterance's.
    """
    offsets = offsets_of(n_lines)
    numbers = range(0, offsets[-1], max(offsets[-1] // _LINES_SHOWN, 1))[:_LINES_SHOWN]
    rows = offsets.searchsorted(numbers, side="right") - 1
    chosen = (
        lines_of(utterances[row])[n - offsets[row]] for n, row in zip(numbers, rows, strict=True)
    )
    return tuple(Case(_heading(each), _as_read(each, tokeniser)) for each in chosen)


def fates_of_tokens(utterances: Iterable[Utterance], tokeniser: Tokeniser) -> dict[str, str]:
    """What is made of each token of which something is."""
    return {
        word.spelling: fate
        for each in utterances
        for word in tokeniser.read(each.words or ())
        for fate in _fates(word, tokeniser)
    }


def guesses_made(
    corpus: Corpus, tokens: Mapping[str, str], tokeniser: Tokeniser, *, is_named: bool
) -> tuple[Case, ...]:
    """About files, the language unless it ``is_named``, and then the fates of ``tokens``."""
    found = [Case(file, clause) for file, clause in corpus.guesses]
    if tokeniser.language and not is_named:
        detail = (
            f"{tokeniser.language}, judged by its letters or its number words; --language sets it"
        )
        found.append(Case("the language", detail))
    return (*found, *(Case(*pair) for pair in sorted(tokens.items())))


def _fates(word: Word, tokeniser: Tokeniser) -> Iterator[str]:
    """What was made of a word, if that is more than a change of case or punctuation."""
    if word.kind != "word":
        yield from [_FATES[word.kind]] * any(map(str.isalnum, word.spelling + "".join(word.keys)))
    elif len(word.keys) > 1:
        yield f"said as {_said(word, tokeniser)}"
    elif aloud := _aloud(word.keys[0], tokeniser):
        more = f", or in {len(aloud) - _READINGS_SHOWN} more ways" * (len(aloud) > _READINGS_SHOWN)
        yield f"read as {', or '.join(aloud[:_READINGS_SHOWN])}{more}"


def _aloud(key: str, tokeniser: Tokeniser) -> list[str]:
    if not tokeniser.reads_numbers or key in tokeniser.known:
        return []
    return [each.replace(SOFT_HYPHEN, "") for each in readings(key, tokeniser.language)]


def _said(word: Word, tokeniser: Tokeniser) -> str:
    if word.kind != "word":
        return f"<{word.kind}>"
    return "+".join([*_aloud(key, tokeniser), key][0] for key in word.keys)


def _heading(utterance: Utterance) -> str:
    times = "" if utterance.end is None else f"{utterance.start:g} to {utterance.end:g} s"
    details = (
        utterance.speaker and f"speaker {utterance.speaker}",
        times and f"{'about ' * utterance.is_rough}{times}",
        utterance.channel is not None and f"channel {utterance.channel}",
    )
    listed = ", ".join(each for each in details if each)
    return (utterance.source or utterance.id) + f" ({listed})" * bool(listed)


def _as_read(utterance: Utterance, tokeniser: Tokeniser) -> str:
    words = tokeniser.words((utterance.words or ())[: 2 * _WORDS_SHOWN])
    shown = " | ".join(_said(word, tokeniser) for word in words[:_WORDS_SHOWN])
    return shown + " …" * (len(words) > _WORDS_SHOWN)
