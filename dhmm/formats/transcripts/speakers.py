"""Names of speakers at the starts of lines, as in ``A: Good morning``."""

import re
from collections import Counter
from collections.abc import Sequence

_CLOCK = r"[\[(]?\d+:\d\d(?::\d\d)?(?:[.,]\d+)?[\])]?"
_STAMP = rf"(?:{_CLOCK}\s*)?"
_NAME = r"(?P<name>\[[\w .'-]{1,30}\]|[^\W\d][\w.'’#-]*(?: [\w.'’#-]+){0,2}?)"
_LABEL = re.compile(rf"(?:>>\s*|-\s*)?{_STAMP}{_NAME} ?{_STAMP}(?::(?!\d\d|/|:)|：)\s*")
# Transcription services put a name and a time on a line above each turn. The gap is wide, or the
# time is in brackets, which tells such a line from "John 3:16".
_HEADING = re.compile(rf"{_NAME}(?:\s{{2,}}|\t| (?=[\[(])){_CLOCK}\s*$")
_CODE = re.compile(
    r"[A-ZА-Я]|[A-Z]{1,3}[ _-]?\d{1,3}"
    r"|(?i:(speaker|spk|interviewer|interviewee|respondent|participant|moderator)[ _#-]?\w{0,2})"
)
_LONGEST_NAME = 30  # characters
_LONGEST_CASELESS_NAME = 12  # Without capitals to tell by, a longer one is probably a clause.


def is_code(name: str) -> bool:
    """Whether this is a role or a letter, such as ``B`` or ``Speaker 2``, and no one's own name."""
    return bool(_CODE.fullmatch(name))


def without_speakers(lines: Sequence[str]) -> list[tuple[str | None, str]]:
    """The speaker that each line names, if any, and the rest of the line.

    Prose has colons too. So a name counts only in a text where names recur, are codes such as
    ``B``, begin every line, or stand with a time above a turn.
    """
    matches = [_label(line) for line in lines]
    counts = Counter(match["name"] for match in matches if match)
    is_every_line = len(lines) > 1 and all(matches)
    sure = {name for name, n in counts.items() if is_every_line or is_code(name)}
    headings = [match["name"] for match in matches if match and match.re is _HEADING]
    if len(headings) > 1 or any(match and match.re is _HEADING for match in matches[:1]):
        sure.update(headings)
    recurring = {name for name, n in counts.items() if n > 1}
    begins_with_name = any(matches[:1])
    if len(recurring) > 1 or (recurring and begins_with_name):
        sure |= recurring
    capitals = {name for name in counts if name.isupper()}
    if sure or len(capitals) > 1:
        sure |= capitals
    if len(sure) == 1 and not begins_with_name and not sure <= recurring:
        sure = set()  # as a line of prose that happens to begin "B: ..."
    spellings = {name.casefold(): name.strip("[]") for name in sorted(sure, key=counts.__getitem__)}
    return [
        (spellings[match["name"].casefold()], line[match.end() :])
        if match and match["name"].casefold() in spellings
        else (None, line)
        for line, match in zip(lines, matches, strict=True)
    ]


def _label(line: str) -> re.Match[str] | None:
    match = _HEADING.match(line[:200]) or _LABEL.match(line[:200])
    if match is None:
        return None
    name = match["name"].strip("[]")
    is_caseless = name.lower() == name.upper()
    if len(name) > (_LONGEST_CASELESS_NAME if is_caseless else _LONGEST_NAME):
        return None
    is_capitalised = not any(word[0].islower() for word in name.split())
    return match if is_capitalised or is_code(name) else None
