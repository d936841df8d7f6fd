"""The partitions that are to be made. The job knows their rows, and only workers their records."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.extraction.survey import Sighting, Survey
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.shards import Counted
from dhmm.spooling.spool import Packed, Spool
from dhmm.store import chunks
from dhmm.store.encoding import digest
from dhmm.store.packing import pack
from dhmm.store.store import Store
from dhmm.version import VERSION


class Order(NamedTuple):
    """A partition to make. ``donors`` are old partitions that hold some of its frames."""

    utterances: Packed[Utterance]
    sightings: Packed[Sighting]
    donors: tuple[chunks.Group, ...] = ()


def orders_for(
    utterances: Spool[Utterance],
    seen: Survey,
    front_end: FrontEnd,
    engine: Engine,
    old: Store | None,
) -> Counted[Order]:
    """The usable utterances as partitions. ``old`` is the store that they are to replace."""
    measures, usable = seen.measures, np.flatnonzero(seen.measures["is_usable"])
    lengths = np.rint(measures["duration"][usable] / front_end.frame_shift).clip(1).astype(np.int64)
    speakers, recordings = measures["speaker"][usable], measures["recording"][usable]
    layout = [usable[rows] for rows in pack(speakers, recordings, lengths)]

    def orders() -> Iterator[Order]:
        return (Order(utterances.packed(rows), seen.sightings.packed(rows)) for rows in layout)

    if old is None:
        return Counted(orders(), len(layout))
    named = list(engine.map(_named, Counted(orders(), len(layout)), front_end, name="changes"))
    pairs = zip(orders(), _donors(named, old), strict=True)
    return Counted((order._replace(donors=donors) for order, donors in pairs), len(layout))


def name_and_origins(
    utterances: list[Utterance], sightings: list[Sighting], front_end: FrontEnd
) -> tuple[str, list[int]]:
    """The digest of a partition's inputs, and that of each utterance's frames."""
    analysis = front_end.analysis
    if isinstance(analysis, Encoder):  # Where its files lie changes no frame.
        analysis = msgspec.structs.replace(analysis, name="", revision="")
    settings = digest(VERSION, analysis, front_end.sample_rate, front_end.endpoints)
    pairs = zip(utterances, sightings, strict=True)
    origins = [_origin(utterance, seen.stamp, settings) for utterance, seen in pairs]
    return digest(utterances, origins), origins


def _named(order: Order, front_end: FrontEnd) -> tuple[str, Array]:
    name, origins = name_and_origins(list(order.utterances), list(order.sightings), front_end)
    return name, np.array(origins, np.uint64)


def _donors(named: list[tuple[str, Array]], old: Store) -> Iterator[tuple[chunks.Group, ...]]:
    """For each new partition, the old ones that are to go and have frames that it needs."""
    names = {name for name, _ in named}
    groups, held = [], [np.empty(0, np.uint64)]
    for group in old.manifest.groups:
        if group.name not in names:
            with suppress(InputError):
                held.append(np.array(chunks.read_origins(old.location, group), np.uint64))
                groups.append(group)
    origins, firsts = np.unique(np.concatenate(held), return_index=True)
    holders = np.cumsum([len(each) for each in held[1:]]).searchsorted(firsts, side="right")
    for _, wanted in named:
        places = origins.searchsorted(wanted)
        inside = places < len(origins)
        found = places[inside][origins[places[inside]] == wanted[inside]]
        yield tuple(groups[number] for number in np.unique(holders[found]))


def _origin(utterance: Utterance, stamp: str, settings: str) -> int:
    """A digest of all that an utterance's frames depend on, which its labels are not."""
    unlabelled = msgspec.structs.replace(
        utterance, speaker=None, words=None, sex=None, phones=None, word_times=None, source=""
    )
    unlabelled = msgspec.structs.replace(unlabelled, turns=None, line_starts=())
    # As a tuple, since a record leaves out a default of 0.0 only until it has been pickled.
    return int(digest(msgspec.structs.astuple(unlabelled), stamp, settings)[:16], 16)
