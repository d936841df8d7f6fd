"""HTK's dictionaries, read as HTK reads them: ``WORD [output] probability phone phone``."""

import re
import warnings
from collections.abc import Container, Iterable

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.htk_text import is_number, quote, split_fields, unquote
from dhmm.formats.lexicon import Entry
from dhmm.formats.text import read_lines
from dhmm.locations import Location

_COMMENT = re.compile(r"\s*(;;;|#(\s|#|$))")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_BY_BACKSLASH = re.compile(r"""[\\" ]|^['#;]""")
_FORM = "Write: WORD [output] probability phones, of which the middle two may be left out."


def read_htk_dictionary(location: Location) -> list[Entry]:
    """The distinct pronunciations, with their final pauses. ``A(2) [A]`` is one of ``A``."""
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    renamed = {}
    for line, text in read_lines(location):
        if _COMMENT.match(text):
            continue
        first, *fields = split_fields(text)
        word = output = unquote(first)
        if fields and fields[0][0] == "[" and fields[0][-1] == "]":
            output = unquote(fields.pop(0)[1:-1])
        word = output if output == _VARIANT.sub("", word) else word
        probability = float(fields.pop(0)) if fields[1:] and is_number(fields[0]) else 1.0
        phones = tuple(map(unquote, fields))
        if not 0 <= probability <= 1:
            cause = f"the probability of {word[:40]!r} is {probability:g}"
            raise InputError(cause, file=location, line=line, remedy="Give one from 0 to 1.")
        if not word or not all(phones) or (output and not phones):
            raise InputError(f"{word[:40]!r} has no phones", file=location, line=line, remedy=_FORM)
        if phones:
            entries.setdefault((word, phones), Entry(word, phones, probability))
        if output not in ("", word):
            renamed[word] = output
    if not entries:
        raise InputError("the dictionary is empty", file=location, remedy=_FORM)
    if renamed:
        word, output = next(iter(renamed.items()))
        message = f"{len(renamed):,} words keep their own spelling, as {word} does for [{output}]"
        warnings.warn(f"{location}: {message}", DhmmWarning, stacklevel=2)
    return list(entries.values())


def htk_dictionary_text(entries: Iterable[Entry], *, unwritten: Container[str] = ()) -> str:
    """In the order of the words' bytes, as HDMan wants. The ``unwritten`` words print nothing."""
    lines = []
    for word, phones, probability in sorted(entries, key=lambda entry: entry.word):
        head = _BY_BACKSLASH.sub(r"\\\g<0>", word) if word.isprintable() else quote(word)
        head += " []" * (word in unwritten)
        lines.append(f"{head} {probability:.9e} {' '.join(map(quote, phones))}\n")
    return "".join(lines)
