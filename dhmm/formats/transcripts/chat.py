"""TalkBank's CHAT. Its codes are turned into what was said, repeats and false starts included."""

import re
from collections.abc import Iterator

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.tiers import Annotation, Line, Tier

_HEAD = re.compile(r"([*%][^\s:]+)\s*:\s*|@")
_BULLET = re.compile(
    r'[\x15•·](?:%\w+:"[^"]*"_)?(\d{1,10})_(\d{1,10})-?[\x15•·]|\s(\d{1,10})_(\d{1,10})$'
)
_CODE = re.compile(r"\[[^\[\]]*\]|[<>‹›]|↫[^↫]*↫")
_UNINTELLIGIBLE = ("xxx", "yyy", "www", "xx", "yy")
_FORM = "Each line begins with @, *NAME: or %code:, or with a tab if it continues the last."


def is_chat(text: str) -> bool:
    """Whether this begins as CHAT does."""
    return text.lstrip().startswith(("@UTF8", "@Begin"))


def parse_chat(text: str, file: str) -> Annotation:
    """A tier for each speaker and dependent tier; or lines, if some speech has no times."""
    written: dict[str, list[tuple[int, Interval]]] = {}
    lines: list[Line] = []
    speaker, times, n_untimed = "", None, 0
    for number, head, content in _entries(text, file):
        label = " ".join(_BULLET.sub(" ", content).split())
        if head[0] == "*":
            bullets = [[int(n) / 1000 for n in each if n] for each in _BULLET.findall(content)]
            speaker, times = head[1:], (bullets[0][0], bullets[-1][1]) if bullets else None
            if said := _said(label):
                lines.append(Line(number, speaker, said))
                n_untimed += not times
        if times and label:
            name = speaker if head[0] == "*" else f"{head[1:]}@{speaker}"
            written.setdefault(name, []).append((number, Interval(*times, label)))
    spoken = {line.number: line.text for line in lines}
    tiers = []
    for name, numbered in written.items():
        numbered.sort(key=lambda pair: pair[1].start)
        speech = [(n, each._replace(label=spoken[n])) for n, each in numbered if n in spoken]
        parent = name.partition("@")[2] or None
        own = None if parent else Labels.of(file, speech)
        tiers.append(Tier(name, Labels.of(file, numbered), parent=parent, speech=own))
    if not n_untimed:
        return Annotation(file, "CHAT", tuple(tiers))
    guess = (
        f"{n_untimed:,} of {len(lines):,} utterances have no times, "
        "so the times of all are found by alignment"
    )
    return Annotation(file, "CHAT", tuple(tiers), tuple(lines), guesses=(guess,) * bool(tiers))


def _entries(text: str, file: str) -> Iterator[tuple[int, str, str]]:
    """The line, the head and the text of each main or dependent tier."""
    entries: list[tuple[int, str, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if match := _HEAD.match(line.lstrip(" ")):
            entries.append((number, match[1] or "@", [line.lstrip(" ")[match.end() :]]))
        elif line.strip() and entries and line[0].isspace():
            entries[-1][2].append(line)
        elif line.strip():
            raise InputError(f"{line[:40]!r} is not CHAT", file=file, line=number, remedy=_FORM)
    return ((n, head, " ".join(parts).strip()) for n, head, parts in entries if head != "@")


def _said(text: str) -> str:
    words: list[str] = []
    for token in _CODE.sub(" ", text).split():
        if token in (".", "?", "!", ",") and words:
            words[-1] += token
        elif word := _word(token):
            words.append(word)
    return " ".join(words) if any(map(str.isalnum, "".join(words))) else ""


def _word(token: str) -> str:
    is_pause = re.fullmatch(r"\([\d:.]+\)", token)
    if is_pause or token.startswith(("0", "+", "&*", "&{", "&}")):  # None of these is said.
        return ""
    if token.startswith("&="):
        return f"[{token[2:]}]"
    if token in _UNINTELLIGIBLE:
        return f"[{token}]"
    word = re.sub(r"\([^()]*\)|[@$].*|[:^ˈˌ⌈⌉⌊⌋↑↓]", "", token)  # "(be)cause" was said as "cause".
    word = re.sub(r"^&[-+~]?", "", word).replace("+", "-")
    return f"{word}-" if token.startswith("&+") else word
