"""Decide what is compared with what: the level, the utterances, and the form of their labels."""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Sequence

from dhmm.corpus.phone_maps import PhoneMap, class_of
from dhmm.corpus.time_labels import Level, is_pause
from dhmm.corpus.transcripts import is_marker
from dhmm.scoring.transcripts import Side, Transcript, Transcripts
from dhmm.text.characters import fold
from dhmm.text.conventions import phrases
from dhmm.text.tokeniser import Tokeniser

_TOKENISER = Tokeniser()


def choose_level(reference: Side, hypothesis: Side) -> Level:
    """The level that the hypothesis holds; of both, phones if the reference has them too."""
    if hypothesis.text is None:
        shared = "phones" in reference.levels or "words" not in hypothesis.levels
        return "phones" if shared and "phones" in hypothesis.levels else "words"
    if list(hypothesis.levels) == ["phones"]:
        return "phones"
    found = [fold(token) for each in hypothesis.text.values() for token in each.tokens]

    def known(level: Level) -> int:
        transcripts = reference.levels.get(level, {}).values()
        labels = {fold(token) for each in transcripts for token in each.tokens}
        return sum(token in labels for token in found)

    return "phones" if known("phones") > max(known("words"), len(found) / 2) else "words"


def transcripts_at(side: Side, level: Level) -> Transcripts | None:
    """A side's transcripts of one level."""
    return side.levels.get(level, side.text)


def match(reference: Transcripts, hypothesis: Transcripts) -> tuple[Transcripts, list[str]]:
    """The hypotheses under the reference's ids, and the ids of those that fit none.

    Timed labels of a whole recording go to the utterance of their channel that is nearest in time.
    Where no id is shared, ids match by their last part, as ``anna/01`` does ``01``.
    """
    recordings = defaultdict(list)
    for id, each in reference.items():
        recordings[each.recording or id].append(id)
    names = {name: name for name in (*reference, *recordings)}
    if names.keys().isdisjoint(hypothesis):
        names = _by_last_part(hypothesis, names)
    matched: Transcripts = {}
    unused = []
    for id, each in hypothesis.items():
        name = names.get(id, "")
        if each.times is not None and name in recordings:
            matched |= _shared_out(each, {id: reference[id] for id in recordings[name]})
        elif name in reference:
            matched[name] = each
        else:
            unused.append(id)
    return matched, unused


def _by_last_part(ids: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    def unique(ids: Iterable[str]) -> dict[str, str]:
        keys = {id: posixpath.basename(id).casefold() for id in ids}
        uses = Counter(keys.values())
        return {key: id for id, key in keys.items() if uses[key] == 1}

    targets = unique(names)
    return {id: targets[key] for key, id in unique(ids).items() if key in targets}


def _shared_out(recording: Transcript, utterances: Transcripts) -> Transcripts:
    if len(utterances) == 1:
        return dict.fromkeys(utterances, recording)
    shares: dict[str, list] = {id: [] for id in utterances}
    spans = [(each.start, each.end or float("inf"), id) for id, each in utterances.items()]
    by_channel = defaultdict(list)
    for span, each in zip(spans, utterances.values(), strict=True):
        by_channel[_channel_key(each.channel)].append(span)
    times = recording.times or ()
    for interval, channel in zip(times, recording.channels or [None] * len(times), strict=True):
        middle = (interval.start + interval.end) / 2
        rivals = by_channel.get(_channel_key(channel), spans)
        _, id = min((max(start - middle, middle - end), id) for start, end, id in rivals)
        shares[id].append(interval)
    return {id: Transcript.timed(times) for id, times in shares.items()}


def _channel_key(name: str | None) -> str | None:
    """One side may call ``A`` what the other calls ``1``."""
    return name and {"a": "1", "b": "2"}.get(name.lower(), name)


def vocabulary_of(transcripts: Transcripts) -> set[str]:
    """The distinct words, as ``plain_words`` writes them."""
    tokens = {token for each in transcripts.values() for token in each.tokens}
    return {word for token in tokens for word in _TOKENISER.keys(token)}


def plain_words(transcript: Transcript, heard: Container[str] = ()) -> Transcript:
    """Without letter case, punctuation, silences and noises such as ``[cough]``.

    ``sixty-two`` is two words if its parts are among those ``heard`` and it is not.
    """
    timed = transcript.times is not None
    if not timed:
        transcript = transcript._replace(tokens=tuple(phrases(transcript.tokens)))
    only_signs = not _TOKENISER.words(transcript.tokens)

    def plain(token: str) -> Sequence[str]:
        if is_marker(token) or (timed and is_pause(token)):
            return ()
        if only_signs:
            return [fold(token)]
        return [part for word in _TOKENISER.keys(token) for part in parts(word)]

    def parts(word: str) -> Sequence[str]:
        divided = word.split("-")
        return divided if word not in heard and all(part in heard for part in divided) else [word]

    return _relabelled(transcript, plain)


def phone_classes(transcript: Transcript, classes: PhoneMap) -> Transcript:
    """With each label replaced by its class."""
    return _relabelled(transcript, lambda label: list(filter(None, [class_of(label, classes)])))


def without(transcript: Transcript, label: str) -> Transcript:
    """With one label left out."""
    return _relabelled(transcript, lambda each: [] if each == label else [each])


def _relabelled(transcript: Transcript, new: Callable[[str], Sequence[str]]) -> Transcript:
    labels = list(map(new, transcript.tokens))
    times = transcript.times and tuple(
        interval._replace(label=label)
        for interval, parts in zip(transcript.times, labels, strict=True)
        for label in parts
    )
    return transcript._replace(
        tokens=tuple(label for parts in labels for label in parts), times=times
    )
