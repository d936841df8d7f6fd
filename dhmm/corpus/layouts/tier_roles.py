"""Which tiers hold speech, and whose. Codes, glosses and translations are not speakers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from dhmm.corpus.time_labels import Level
from dhmm.formats.intervals import Labels
from dhmm.formats.tiers import Tier

_LEVEL = re.compile(
    r"(?:(?P<speaker>.*?)[\s_:-]+)??"
    r"(?:(?P<words>words?|wrd|ort-mau)|phones?|phonemes?|phonetic|phn|mau)(?:@(?P<elan>.+))?",
    re.IGNORECASE,
)
_SPEECH = re.compile(
    r"(utt(erance)?|sentence|phrase|text|transcript(ion)?|speech|ortho\w*|word|default|ipu|tx|trs"
    r"|ort|txt)s?|",
    re.IGNORECASE,
)
_NO_SPEECH = re.compile(
    r"\b(note|comment|transl(ation)?|gloss(e|ing)?|gls|segnum|code|coding|tone|tobi|break|gesture"
    r"|gaze|noise|event|music|laughter|style|topic|syllable|morph(eme)?|pos|ref|misc|traduction"
    r"|übersetzung|traducción|перевод|комментарий|kommentar)s?\b|\(input\)",
    re.IGNORECASE,
)
# Toolbox's and ACLEW's markers, which stand before an @ as in "ft@Ann".
_CODES = re.compile(r"f[tenr]\w{0,3}|g[ernl]|m[brd]|ps|nt|xds|cds|vcm|lex|mwu|id|eng?", re.I)
_FEWEST_SHARED = 3  # Two speakers may share an interval or two exactly, but not all of more.


@dataclass
class Roles:
    """``levels`` has each speaker's words and phones; ``spoken`` the tiers of utterances."""

    levels: dict[str, dict[Level, Labels]] = field(default_factory=dict)
    spoken: list[Tier] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)


def chosen_among(tiers: Sequence[Tier], wanted: Collection[str]) -> list[Tier]:
    """The tiers with one of these names, in any letter case, or that match one such as ``tx@*``."""

    def is_wanted(name: str) -> bool:
        return any(name == each or fnmatchcase(name, each) for each in map(str.casefold, wanted))

    return [tier for tier in tiers if not tier.is_points and is_wanted(tier.name.casefold())]


def roles_of(tiers: Sequence[Tier], *, are_chosen: bool = False) -> Roles:
    """Sort tiers by their names, their parents and their times. The user's choice is all speech."""
    roles, candidates = Roles(), []
    for tier in tiers:
        match = _LEVEL.fullmatch(tier.name)
        if (
            tier.is_points
            or not tier.labels.intervals
            or (tier.is_named_as_marks and not are_chosen)
        ):
            continue
        if match and tier.speech is None and not (match["words"] and _has_sentences(tier.labels)):
            levels = roles.levels.setdefault(match["speaker"] or match["elan"] or "", {})
            levels["words" if match["words"] else "phones"] = tier.labels
        elif are_chosen or not _is_named_as_comment(tier.name):
            candidates.append(tier)
        else:
            roles.passed_over.append(tier.name)
    kept = candidates if are_chosen else _independent(candidates, tiers)
    roles.spoken = [tier for tier in candidates if tier in kept]
    roles.passed_over += [tier.name for tier in candidates if tier not in kept]
    return roles


def speaker_named_by(name: str) -> str | None:
    """``Ann`` of the tiers ``Ann`` and ``tx@Ann``; no one of ``utterances``."""
    code, _, owner = name.partition("@")
    return (owner or None) if _SPEECH.fullmatch(code) else name


def _has_sentences(tier: Labels) -> bool:
    return 2 * sum(" " in each.label for each in tier.intervals) > len(tier.intervals)


def _is_named_as_comment(name: str) -> bool:
    code, at, _ = name.partition("@")
    is_marker = (at or code.islower()) and _CODES.fullmatch(code)
    return bool(is_marker or name.startswith("%") or _NO_SPEECH.search(name.replace("_", " ")))


def _independent(candidates: list[Tier], tiers: Sequence[Tier]) -> list[Tier]:
    """One tier of each family, and none that only repeats the times of another."""
    parents = {tier.name: tier.parent or _owner(tier.name, tiers) for tier in tiers}

    def root(name: str) -> str:
        for _ in parents:  # Parents may form a circle.
            name = parents.get(name) or name
        return name

    def rank(tier: Tier) -> tuple[bool, bool]:
        return bool(parents[tier.name]), not _SPEECH.fullmatch(tier.name.partition("@")[0])

    kept: dict[str, Tier] = {}
    for tier in sorted(candidates, key=rank):
        if not any(_repeats(tier, other) for other in kept.values()):
            kept.setdefault(root(tier.name), tier)
    return list(kept.values())


def _owner(name: str, tiers: Sequence[Tier]) -> str | None:
    """What follows an @, if that is a tier, or if tiers with known codes share it."""
    if not (owner := name.partition("@")[2]):
        return None
    family = [tier.name for tier in tiers if tier.name.rpartition("@")[2] == owner]
    is_known = any(speaker_named_by(each) == owner or _is_named_as_comment(each) for each in family)
    return owner if is_known else None


def _repeats(tier: Tier, other: Tier) -> bool:
    own, others = ({each[:2] for each in one.labels.intervals} for one in (tier, other))
    is_named_after = re.match(rf"{re.escape(other.name)}[\s_-]+[^\W\d]{{2}}", tier.name)
    are_two_people = tier.speaker and other.speaker and tier.speaker != other.speaker
    is_enough = len(own) >= _FEWEST_SHARED or bool(is_named_after)
    return is_enough and not are_two_people and own <= others
