"""A TextGrid beside the audio: tiers of words and phones, or a tier of utterances a speaker."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from dhmm.corpus.audio import probe
from dhmm.corpus.source import Found
from dhmm.corpus.time_labels import Level, is_pause, with_labels
from dhmm.corpus.transcripts import words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.names import as_id
from dhmm.formats.textgrid import read_textgrid_labels

_LEVEL = re.compile(
    r"(?:(?P<speaker>.*?)[\s_:-]+)??"
    r"(?:(?P<words>words?|wrd|ort-mau)|phones?|phonemes?|phonetic|phn|mau)(?:@(?P<elan>.+))?",
    re.IGNORECASE,
)
_NO_SPEAKER = re.compile(
    r"(utt(erance)?|sentence|phrase|text|transcript(ion)?|speech|ortho\w*|word|default|ipu)s?|",
    re.IGNORECASE,
)
_NO_SPEECH = re.compile(r"\b(notes?|comments?|translations?|gloss(es)?)\b", re.IGNORECASE)
_TURN_GAP = 0.5  # seconds without a word that end a speaker's turn


def utterances(whole: Utterance, file: str) -> Iterator[Found]:
    """The utterances of a recording. ``whole`` has its transcript, if another file gives one."""
    tiers = {name: tier for name, tier in read_textgrid_labels(file).items() if tier.intervals}
    speakers: dict[str, dict[Level, Labels]] = {}
    spoken = {}
    for name, tier in tiers.items():
        match = _LEVEL.fullmatch(name)
        if match and not (match["words"] and _has_sentences(tier)):
            levels = speakers.setdefault(match["speaker"] or match["elan"] or "", {})
            levels["words" if match["words"] else "phones"] = tier
        elif not _NO_SPEECH.search(name.replace("_", " ")):
            spoken[name] = tier
    if len(speakers) > 1:
        for speaker, levels in speakers.items():
            yield from _turns(whole, speaker, levels)
    elif speakers:
        ((speaker, levels),) = speakers.items()
        if whole.words is None and len(spoken) == 1:
            text = " ".join(each.label for tier in spoken.values() for each in tier.intervals)
            whole = replace(whole, words=words_of(text, file=file))
        yield with_labels(replace(whole, speaker=as_id(speaker) or whole.speaker), levels)
    elif spoken:
        duration = probe(whole).duration
        for name, tier in spoken.items():
            yield from _tier_of_utterances(whole, name, tier, duration)
    else:
        yield replace(whole, words=whole.words or (), source=file)


def _has_sentences(tier: Labels) -> bool:
    return 2 * sum(" " in each.label for each in tier.intervals) > len(tier.intervals)


def _part(whole: Utterance, tier: str, number: int, start: float, end: float) -> Utterance:
    speaker = whole.speaker or whole.recording if _NO_SPEAKER.fullmatch(tier) else as_id(tier)
    name = f"{whole.id}-{as_id(tier)}-{number:04d}"
    return replace(whole, id=name, speaker=speaker, words=None, start=start, end=end, tier=tier)


def _tier_of_utterances(
    whole: Utterance, name: str, tier: Labels, duration: float
) -> Iterator[Found]:
    """One bad interval costs only itself."""
    sound: list[tuple[int | None, Interval]] = []
    numbered = [p for p in zip(tier.lines, tier.intervals, strict=True) if not is_pause(p[1].label)]
    for number, (line, interval) in enumerate(numbered, 1):
        part = _part(whole, name, number, interval.start, interval.end)
        try:
            last = Labels.of(tier.file, [*sound[-1:], (line, interval)]).checked(duration)[-1]
            words = words_of(last.label, file=tier.file, line=line)
        except InputError as error:
            yield Skipped.because(part.id, error)
            continue
        sound.append((line, last))
        where = f"{tier.file}, line {line}"
        yield replace(part, words=words, start=last.start, end=last.end, source=where)


def _turns(whole: Utterance, speaker: str, levels: dict[Level, Labels]) -> Iterator[Utterance]:
    """Cut a speaker's labels at long gaps, in which the others speak."""
    duration = probe(whole).duration
    spans: list[list[float]] = []
    everything = (each for tier in levels.values() for each in tier.checked(duration))
    for start, end, label, _ in sorted(everything):
        if is_pause(label) or end <= start:
            continue
        if spans and start - spans[-1][1] < _TURN_GAP:
            spans[-1][1] = max(end, spans[-1][1])
        else:
            spans.append([start, end])
    for number, (start, end) in enumerate(spans, 1):
        inside = {level: _within(tier, start, end) for level, tier in levels.items()}
        yield with_labels(_part(whole, speaker, number, start, end), inside)


def _within(tier: Labels, start: float, end: float) -> Labels:
    kept = [
        (line, Interval(max(each.start, start) - start, min(each.end, end) - start, each.label))
        for line, each in zip(tier.lines, tier.intervals, strict=True)
        if each.start < end and each.end > start
    ]
    return Labels.of(tier.file, kept)
