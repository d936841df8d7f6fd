"""The attributes of a store's root group. Writing them is what publishes a store."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec

from dhmm import locations
from dhmm.errors import InputError, Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.keys import count_distinct, joined, keys_of
from dhmm.store.chunks import Group, Summary, folder_of
from dhmm.store.encoding import decode, group_metadata

FORMAT = 3
_FORMAT_WITHOUT_ENCODER = 2  # The two differ in nothing else, so earlier releases read these.
_KIND = "dhmm store"


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """``inputs`` digests all that the store was made from."""

    kind: str
    format: int
    corpus: str | None
    inputs: str
    front_end: FrontEnd | None
    groups: tuple[Group, ...]
    n_speakers: int
    vocabulary: dict[str, int]
    phone_labels: dict[str, int]
    skipped: tuple[Skipped, ...]
    empty: tuple[str, ...] = ()  # groups in which every utterance was skipped


class Learned(msgspec.Struct, frozen=True):
    """A front end whose encoder has components of this corpus. A store keeps them for good, so
    that its frames serve when it is resumed or extended."""

    corpus: str
    front_end: FrontEnd


class _Root(msgspec.Struct):
    attributes: dict[str, Any] = {}


def _attributes(location: str) -> dict[str, Any]:
    try:
        return decode(locations.read_bytes(locations.join(location, "zarr.json")), _Root).attributes
    except ValueError:
        return {}


def is_store(location: locations.Location) -> bool:
    """Whether this is a store, though perhaps an unfinished or a damaged one."""
    if _attributes(locations.resolve(location)).get("kind") == _KIND:
        return True
    return _attributes(locations.join(locations.resolve(location), "partitions")).get("of") == _KIND


def read_manifest(location: str) -> Manifest:
    """The manifest of a finished store."""
    attributes = _attributes(location)
    again = "Run the `dhmm features` command that made it again; finished partitions are kept."
    if attributes.get("kind") != _KIND:
        if is_store(location):
            cause = "this store is unfinished, or its zarr.json is damaged"
            raise InputError(cause, file=location, remedy=again)
        cause = "this is not a store" if locations.exists(location) else "no such store"
        raise InputError(cause, file=location, remedy="Make one with: dhmm features CORPUS STORE")
    if attributes.get("format") not in range(1, FORMAT + 1):
        cause = f"the store has format {attributes.get('format')}, and this dhmm reads to {FORMAT}"
        raise InputError(cause, file=location, remedy="Upgrade dhmm.")
    try:
        if attributes["format"] == 1:  # It repeated each partition's speakers, and had no count.
            speakers = msgspec.convert(attributes.get("speakers"), list[dict])
            attributes["n_speakers"] = len(set().union(*speakers))
        return msgspec.convert(attributes, Manifest)
    except msgspec.ValidationError as error:
        cause = f"the store's zarr.json is damaged ({error})"
        raise InputError(cause, file=location, remedy=again) from None


def begin(location: str, learned: Learned | None = None) -> None:
    """Mark a folder as a store in the making."""
    marker = locations.join(location, "partitions", "zarr.json")
    attributes = {"of": _KIND, "learned": learned} if learned else {"of": _KIND}
    locations.write_bytes(marker, group_metadata(attributes))


def learned_at(location: str) -> Learned | None:
    """What the store here was begun with, if anything."""
    try:
        return msgspec.convert(
            _attributes(locations.join(location, "partitions"))["learned"], Learned
        )
    except (KeyError, msgspec.ValidationError):
        return None


def group_names(location: str) -> set[str]:
    """The groups on disk, finished or not."""
    return set(locations.names_in(locations.join(location, "partitions"))) - {"zarr.json"}


def publish(
    location: str,
    summaries: Iterable[Summary],
    *,
    front_end: FrontEnd | None,
    corpus: str | None = None,
    inputs: str = "",
    skipped: Iterable[Skipped] = (),
) -> None:
    """Make these partitions the store, and then remove all others."""
    groups, speakers, empty, left_out = [], [], [], list(skipped)
    vocabulary: Counter[str] = Counter()
    phone_labels: Counter[str] = Counter()
    for summary in summaries:
        left_out += summary.skipped
        if not summary.group.n_frames:
            empty.append(summary.group.name)
            continue
        groups.append(summary.group)
        speakers.append(keys_of(summary.speakers))
        vocabulary.update(summary.vocabulary)
        phone_labels.update(summary.phone_labels)
    if not groups:
        raise nothing_usable(corpus, left_out)
    manifest = Manifest(
        kind=_KIND,
        format=FORMAT if groups[0].n_encoded else _FORMAT_WITHOUT_ENCODER,
        corpus=corpus,
        inputs=inputs,
        front_end=front_end,
        groups=tuple(groups),
        n_speakers=count_distinct(joined(speakers)),
        vocabulary=dict(sorted(vocabulary.items())),
        phone_labels=dict(sorted(phone_labels.items())),
        skipped=tuple(left_out),
        empty=tuple(empty),
    )
    locations.write_bytes(locations.join(location, "zarr.json"), group_metadata(manifest))
    for name in group_names(location) - {group.name for group in groups} - set(empty):
        # A group that has its metadata counts as complete, so that goes first.
        locations.remove(locations.join(folder_of(location, name), "zarr.json"))
        locations.remove(folder_of(location, name))


def nothing_usable(corpus: str | None, skipped: list[Skipped]) -> InputError:
    """The error for a corpus that leaves no frames."""
    if not skipped:
        return InputError("there are no frames to store", file=corpus)
    lines = [f"{each.utterance}: {each.reason}" for each in skipped[:3]]
    remedy = "\n".join([*lines, skipped[0].remedy]).strip()
    cause = f"none of the {len(skipped):,} utterances is usable"
    return InputError(cause, file=corpus, remedy=remedy)
