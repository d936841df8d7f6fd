"""Sets of phones for decision trees: a set a line, as Kaldi writes them, or HTK's ``QS`` lines."""

import re

from dhmm.errors import InputError
from dhmm.formats.text import read_text
from dhmm.locations import Location

_HTK_QUESTION = re.compile(r"QS\s.*\{(.*)\}\s*$")


def read_questions(location: Location) -> dict[int, tuple[str, ...]]:
    """The phones of each set, by its line. A set is asked of both neighbours."""
    lines = [line.strip() for line in read_text(location).splitlines()]
    htk = any(line.startswith("QS") and "{" in line for line in lines)
    sets = {}
    for number, line in enumerate(lines, 1):
        if not htk and line and not line.startswith("# "):
            sets[number] = tuple(line.replace(",", " ").split())
        elif htk and line.startswith("QS"):
            if not (match := _HTK_QUESTION.match(line)):
                remedy = 'Write it as: QS "L_Nasal" { m-*,n-*,ng-* }'
                raise InputError(
                    "this is not a question", file=location, line=number, remedy=remedy
                )
            patterns = (pattern.strip(" \t\"'") for pattern in match[1].split(","))
            sets[number] = tuple(re.sub(r"^\*[-+]|[-+]\*$", "", each) for each in patterns if each)
    if not sets:
        raise InputError(
            "it has no questions", file=location, remedy="Write a set of phones on each line."
        )
    return sets
