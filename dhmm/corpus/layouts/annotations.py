"""A transcript beside the audio: tiers of words and phones, tiers of utterances, or plain lines."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from msgspec.structs import replace

from dhmm.corpus.audio import probe
from dhmm.corpus.channels import on_own_channels
from dhmm.corpus.layouts.tier_roles import chosen_among, roles_of, speaker_named_by
from dhmm.corpus.source import Found, Source
from dhmm.corpus.time_labels import Level, is_pause, with_labels
from dhmm.corpus.transcripts import words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.names import as_id
from dhmm.formats.tiers import UNNAMED, Annotation, Line, Tier

_TURN_GAP = 0.5  # seconds without a word that end a speaker's turn


def utterances(whole: Utterance, annotation: Annotation, source: Source) -> Iterator[Found]:
    """The utterances of a recording. ``whole`` has its transcript, if another file gives one."""
    file = annotation.file
    if annotation.tiers:
        annotation = annotation.fitted(probe(whole).duration)
    for guess in annotation.guesses:
        source.guess(file, guess)
    if annotation.lines:
        yield _of_lines(whole, annotation.lines, file)
        return
    found = list(_of_tiers(whole, annotation, source))
    if not annotation.is_rough and source.channel is None:
        found = _on_own_channels(whole, found, annotation, source)
    yield from found


def _of_lines(whole: Utterance, lines: Sequence[Line], file: str) -> Utterance:
    """One utterance. Where lines name speakers it has turns, which the aligner finds."""
    words = words_of(" ".join(line.text for line in lines), file=file)
    whole = replace(whole, source=file)
    if not any(line.speaker for line in lines):
        return _with_lines(whole, lines, file)
    groups: list[list[Line]] = []
    for line in lines:
        if line.speaker or not groups:
            groups.append([])
        groups[-1].append(line)
    turns, counts = [], dict.fromkeys((group[0].speaker or UNNAMED for group in groups), 0)
    for group in groups:
        name = group[0].speaker or UNNAMED
        counts[name] += 1
        turn = _part(whole, name, group[0].speaker, counts[name], 0.0, None)
        where = f"{file}, line {group[0].number}"
        turns.append(_with_lines(replace(turn, source=where), group, file))
    return replace(whole, words=words, turns=tuple(turn for turn in turns if turn.words) or None)


def _with_lines(utterance: Utterance, lines: Sequence[Line], file: str) -> Utterance:
    each = [words_of(line.text, file=file, line=line.number) for line in lines]
    words = tuple(word for line in each for word in line)
    starts = tuple(accumulate(len(line) for line in each if line))[:-1]
    return replace(utterance, words=words, line_starts=starts)


def _of_tiers(whole: Utterance, annotation: Annotation, source: Source) -> Iterator[Found]:
    file, tiers = annotation.file, _chosen(annotation, source)
    roles = roles_of(tiers, are_chosen=bool(source.tiers))
    if roles.levels:
        whole = replace(whole, seal=annotation.seal)
    if len(roles.levels) > 1:
        for speaker, levels in roles.levels.items():
            yield from _turns(whole, speaker, levels)
    elif roles.levels:
        ((speaker, levels),) = roles.levels.items()
        if whole.words is None and len(roles.spoken) == 1:
            text = " ".join(each.label for each in roles.spoken[0].labels.intervals)
            whole = replace(whole, words=words_of(text, file=file))
        yield with_labels(replace(whole, speaker=as_id(speaker) or whole.speaker), levels)
    else:
        if roles.passed_over:
            names = ", ".join(roles.passed_over)
            source.guess(file, f"these tiers are not taken for speech (--tier chooses): {names}")
        yield from _of_spoken_tiers(whole, roles.spoken, annotation)


def _chosen(annotation: Annotation, source: Source) -> Sequence[Tier]:
    if not source.tiers:
        return annotation.tiers
    if not (chosen := chosen_among(annotation.tiers, source.tiers)):
        names = ", ".join(repr(tier.name) for tier in annotation.tiers if not tier.is_points)
        cause = f"it has no tier {' or '.join(map(repr, source.tiers))}"
        raise InputError(cause, file=annotation.file, remedy=f"Give --tier one of: {names}")
    source.tiers_found.update(name for name in source.tiers if chosen_among(chosen, [name]))
    return chosen


def _of_spoken_tiers(whole: Utterance, tiers: list[Tier], annotation: Annotation) -> list[Found]:
    if not tiers:
        return [replace(whole, words=whole.words or (), source=annotation.file)]
    duration = probe(whole).duration
    found = [each for tier in tiers for each in _of_tier(whole, tier, duration, annotation)]
    if annotation.is_rough:  # The order of the words is surer than their times.
        found.sort(key=lambda pair: pair[0])
    return [each for _, each in found]


def _of_tier(
    whole: Utterance, tier: Tier, duration: float, annotation: Annotation
) -> Iterator[tuple[tuple[float, int], Found]]:
    """Each utterance after its start and its line. One bad interval costs only itself."""
    labels, is_rough = tier.speech or tier.labels, annotation.is_rough
    speaker = tier.speaker or speaker_named_by(tier.name)
    may_overlap = annotation.format != "TextGrid"
    numbered = [
        (line, interval)
        for line, interval in zip(labels.lines, labels.intervals, strict=True)
        if not is_pause(interval.label) and not (is_rough and _is_wordless(interval.label))
    ]
    sound: list[tuple[int | None, Interval]] = []
    for number, (line, interval) in enumerate(numbered, 1):
        part = _part(whole, tier.name, speaker, number, interval.start, interval.end)
        place = interval.start, line or 0
        if is_rough and 0 <= interval.start <= interval.end and interval.start < duration:
            interval = interval._replace(end=min(interval.end, duration))
        try:
            pair = Labels.of(labels.file, [*sound[-1:], (line, interval)])
            last = pair.checked(duration, may_overlap=may_overlap)[-1]
            words = words_of(last.label, file=labels.file, line=line)
        except InputError as error:
            yield place, Skipped.because(part.id, error)
            continue
        sound.append((line, last))
        where = labels.file if line is None else f"{labels.file}, line {line}"
        part = replace(part, words=words, start=last.start, end=last.end, source=where)
        yield place, replace(part, is_rough=is_rough)


def _is_wordless(label: str) -> bool:
    """Like a subtitle of notes of music."""
    return not any(map(str.isalnum, label))


def _part(
    whole: Utterance, tier: str, speaker: str | None, number: int, start: float, end: float | None
) -> Utterance:
    speaker = as_id(speaker) if speaker else whole.speaker or whole.recording
    name = f"{whole.id}-{as_id(tier)}-{number:04d}"
    return replace(whole, id=name, speaker=speaker, words=None, start=start, end=end, tier=tier)


def _on_own_channels(
    whole: Utterance, found: list[Found], annotation: Annotation, source: Source
) -> list[Found]:
    """Speakers that the user left out still show whose each channel is."""
    spoken = [each for each in found if isinstance(each, Utterance) and each.tier is not None]
    if source.tiers and spoken:
        chosen = {each.tier for each in spoken}
        tiers = [tier for tier in roles_of(annotation.tiers).spoken if tier.name not in chosen]
        others = _of_spoken_tiers(whole, tiers, annotation) if tiers else []
        spoken += (each for each in others if isinstance(each, Utterance))
    placed, guess = on_own_channels(spoken)
    if not guess:
        return found
    source.guess(annotation.file, guess)
    by_id = {each.id: each for each in placed}
    return [by_id.get(each.id, each) if isinstance(each, Utterance) else each for each in found]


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
        part = _part(whole, speaker, speaker_named_by(speaker), number, start, end)
        yield with_labels(part, inside)


def _within(tier: Labels, start: float, end: float) -> Labels:
    kept = [
        (line, Interval(max(each.start, start) - start, min(each.end, end) - start, each.label))
        for line, each in zip(tier.lines, tier.intervals, strict=True)
        if each.start < end and each.end > start
    ]
    return Labels.of(tier.file, kept)
