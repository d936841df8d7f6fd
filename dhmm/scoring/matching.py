"""Decide what is compared with what: the level, the utterances, and the form of their labels."""

import pickle
import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from dhmm.corpus.phone_maps import PhoneMap, class_of
from dhmm.corpus.time_labels import Level, is_pause
from dhmm.corpus.transcripts import is_marker
from dhmm.scoring.shelf import Content, Transcript, Transcripts
from dhmm.scoring.transcripts import Side
from dhmm.spooling.shards import in_shards
from dhmm.spooling.table import DiskDict, Row, Table, as_bytes, as_name
from dhmm.text.characters import fold
from dhmm.text.conventions import phrases
from dhmm.text.tokeniser import Tokeniser

_TOKENISER = Tokeniser()
_MATCHED_AT_ONCE = 250  # A hypothesis may be of hours of speech.


def choose_level(reference: Side, hypothesis: Side) -> Level:
    """The level that the hypothesis holds; of both, phones if the reference has them too."""
    if hypothesis.text is None:
        shared = "phones" in reference.levels or "words" not in hypothesis.levels
        return "phones" if shared and "phones" in hypothesis.levels else "words"
    if list(hypothesis.levels) == ["phones"]:
        return "phones"
    found = hypothesis.text.labels

    def known(level: Level) -> int:
        labels = set(map(fold, reference.levels[level].labels if level in reference.levels else ()))
        return sum(count for token, count in found.items() if fold(token) in labels)

    return "phones" if known("phones") > max(known("words"), found.total() / 2) else "words"


def transcripts_at(side: Side, level: Level) -> Transcripts | None:
    """A side's transcripts of one level."""
    return side.levels.get(level, side.text)


class Matched(NamedTuple):
    """``table`` has hypotheses' contents under the reference's ids. An id's last row counts."""

    table: Table
    labels: Counter[str]  #: Of the hypotheses in it.
    unused: list[str]  #: The ids of those that fit no utterance.


def match(reference: Transcripts, hypothesis: Transcripts) -> Matched:
    """Give each hypothesis to its utterance.

    Timed labels of a whole recording go to the utterance of their channel that is nearest in time.
    Where no id is shared, ids match by their last part, as ``anna/01`` does ``01``.
    """
    shared = (
        reference.ids_among(s) or reference.ids_by_recording(s) for s in in_shards(hypothesis)
    )
    renamed = None if any(shared) else _by_last_part(hypothesis, reference)
    matched = Matched(Table(2), hypothesis.labels.copy(), [])
    for rows in in_shards(hypothesis.table, _MATCHED_AT_ONCE):
        names = [id if renamed is None else renamed.get(id, "") for id, _, _ in rows]
        matched.table.extend(_placed(rows, names, reference, matched))
    return matched._replace(labels=+matched.labels)


def _placed(
    rows: list[Row], names: list[str], reference: Transcripts, matched: Matched
) -> Iterator[tuple[str, Content]]:
    """The rows for ``matched``, in which what fits nowhere is noted."""
    distinct = set(names)
    ids = reference.ids_among(distinct)
    recordings = {} if isinstance(rows[0][2], str) else reference.ids_by_recording(distinct)
    for (id, _, content), name in zip(rows, names, strict=True):
        members = recordings.get(name)
        if members and (each := Transcript.of(content)).times is not None:
            if len(members) == 1:
                yield members[0], content
            else:
                shares = _shared_out(each, {member: reference[member] for member in members})
                yield from ((member, pickle.dumps(share)) for member, share in shares.items())
        elif name in ids:
            yield name, content
        else:
            matched.unused.append(id)
            matched.labels.subtract(Transcript.of(content).tokens)


def _by_last_part(ids: Iterable[str], reference: Transcripts) -> Mapping[str, str]:
    def unique(ids: Iterable[str]) -> Iterator[tuple[str, str]]:
        keyed = Table(2, ((posixpath.basename(id).casefold(), as_bytes(id)) for id in ids))
        return ((own[0][0], as_name(own[0][1])) for own in keyed.grouped() if len(set(own)) == 1)

    targets = DiskDict(unique(chain(reference, reference.recordings())))
    return DiskDict((id, name) for key, id in unique(ids) if (name := targets.get(key)))


def _shared_out(
    recording: Transcript, utterances: Mapping[str, Transcript]
) -> dict[str, Transcript]:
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


def vocabulary_of(tokens: Iterable[str]) -> set[str]:
    """The distinct words, as ``plain_words`` writes them."""
    return {word for token in tokens for word in _TOKENISER.keys(token)}


def plain_words(transcript: Transcript, heard: Container[str] = ()) -> Transcript:
    """Without letter case, punctuation, silences and noises such as ``[cough]``.

    ``sixty-two`` is two words if its parts are among those ``heard`` and it is not. ``I`` is the
    capital of ``ı`` in a word that was heard with that.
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
        keys = _TOKENISER.keys(token)
        if "I" in token and not all(key in heard for key in keys):
            dotless = Tokeniser(language="tr").keys(token)
            keys = dotless if all(key in heard for key in dotless) else keys
        return [part for word in keys for part in parts(word)]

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
