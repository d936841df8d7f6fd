"""What was recognised, as records and as files."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import msgspec

from dhmm import locations
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.ctm import recording_ctm
from dhmm.formats.intervals import Interval
from dhmm.formats.names import as_id
from dhmm.formats.textgrid import textgrid_text
from dhmm.jobs.spool import Spool
from dhmm.models.model import Model
from dhmm.recognition.recognise import recognise
from dhmm.search.task import Task
from dhmm.store.partition import Partition

_OVERLAP = 0.0101  # seconds by which an utterance's last frame may pass its end


class Recognised(msgspec.Struct, frozen=True):
    """One utterance. Times count from the start of its recording."""

    id: str
    recording: str
    spans: list[Interval]
    candidates: list[tuple[float, list[str]]]  #: Scores and words, best first.
    stem: str = ""  #: Of files about the recording.
    channel: str = "1"  #: As a CTM names it.


def recognise_partition(partition: Partition, shared: tuple[Model, Task]) -> list[Recognised]:
    """Decode a partition."""
    (model, task), batch, results = shared, partition.read(), []
    for utterance, found in zip(batch.utterances, recognise(model, batch, task), strict=True):
        spans = [
            span._replace(start=utterance.start + span.start, end=utterance.start + span.end)
            for span in (found[0].spans or () if found else ())
        ]
        candidates = [(each.score, [task.lexicon.words[w] for w in each.words]) for each in found]
        names = utterance.output_stem, utterance.ctm_channel
        results.append(Recognised(utterance.id, utterance.recording, spans, candidates, *names))
    return results


def file_names(level: str, *, n_best: bool, in_textgrids: Iterable[Utterance]) -> Iterator[str]:
    """What ``write_recognised`` and ``write_textgrids`` may write."""
    yield from (f"{level}.ctm", "text", *["nbest"] * n_best)
    yield from (f"{each.output_stem}.TextGrid" for each in in_textgrids)


def write_recognised(
    folder: str,
    found: Iterable[Recognised],
    skipped: Sequence[Skipped],
    level: str,
    *,
    n_best: bool,
) -> tuple[str, ...]:
    """Write the files, and give their names. An utterance that was skipped has an empty line."""
    spool = found if isinstance(found, Spool) else Spool(found)
    best = (
        [each.id, *(each.candidates[0][1] if each.candidates else ())]
        for each in spool.sorted(lambda each: each.id)
    )
    absent = sorted([as_id(each.utterance)] for each in skipped)
    rows = groupby(heapq.merge(absent, best), key=lambda row: row[0])
    recordings = groupby(spool.sorted(lambda each: each.recording), lambda each: each.recording)
    files = {
        f"{level}.ctm": (
            recording_ctm(name, ((each.channel, each.spans) for each in utterances))
            for name, utterances in recordings
        ),
        "text": (" ".join(max(same)) + "\n" for _, same in rows),
    }
    if n_best:
        files["nbest"] = (
            " ".join([each.id, str(rank), f"{score:.3f}", *words]) + "\n"
            for each in spool.sorted(lambda each: each.id)
            for rank, (score, words) in enumerate(each.candidates, 1)
        )
    for name, lines in files.items():
        content = (line.encode(errors="surrogateescape") for line in lines)
        locations.write_bytes(locations.join(folder, name), content)
    return tuple(sorted(files))


def write_textgrids(folder: str, found: Iterable[Recognised], tier: str) -> int:
    """Write and count a TextGrid for each recording. Utterances that overlap take more tiers."""
    in_time = Spool(each for each in found if each.spans).sorted(
        lambda each: (each.stem, each.spans[0].start)
    )
    count = 0
    for stem, utterances in groupby(in_time, key=lambda each: each.stem):
        lanes: list[list[Interval]] = []
        for each in utterances:
            free = [lane for lane in lanes if lane[-1].end <= each.spans[0].start + _OVERLAP]
            if free:
                free[0] += each.spans
            else:
                lanes.append(list(each.spans))
        tiers = {f"{tier} {n}" if n > 1 else tier: lane for n, lane in enumerate(lanes, 1)}
        content = textgrid_text(tiers, 0.0).encode(errors="backslashreplace")
        locations.write_bytes(locations.join(folder, f"{stem}.TextGrid"), content)
        count += 1
    return count
