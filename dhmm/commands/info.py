"""Describe a model or a store."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from dhmm import locations, markup
from dhmm.errors import InputError, Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.locations import Location
from dhmm.progress import clock
from dhmm.store.manifest import is_store
from dhmm.store.store import Store

if TYPE_CHECKING:
    from dhmm.commands.model_info import ModelInfo

_SKIPPED_SHOWN = 10


class StoreInfo(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="store"):
    """What a store holds. ``words`` and ``phones`` count distinct labels."""

    location: str
    format: int
    corpus: str | None
    utterances: int
    speakers: int
    frames: int
    seconds: float | None
    values: int
    partitions: int
    words: int
    phones: int
    front_end: FrontEnd | None
    fingerprint: str
    skipped: tuple[Skipped, ...]

    @classmethod
    def of(cls, store: Store) -> "StoreInfo":
        """Describe a store from its manifest."""
        front_end = store.manifest.front_end
        return cls(
            location=store.location,
            format=store.manifest.format,
            corpus=store.corpus,
            utterances=store.n_utterances,
            speakers=len(store.speakers),
            frames=store.n_frames,
            seconds=round(store.n_frames * front_end.frame_shift, 3) if front_end else None,
            values=store.width,
            partitions=len(store.partitions),
            words=len(store.vocabulary),
            phones=len(store.phone_labels),
            front_end=front_end,
            fingerprint=store.fingerprint,
            skipped=store.skipped,
        )

    def __str__(self) -> str:
        return "\n".join([*table(self._rows()), *skipped_lines(self.skipped)])

    def _repr_html_(self) -> str:
        return markup.facts(self._rows()) + skipped_html(self.skipped)

    def _rows(self) -> dict[str, object]:
        return {
            "store": self.location,
            "corpus": self.corpus,
            "utterances": f"{self.utterances:,}",
            "speakers": f"{self.speakers:,}",
            "duration": self.seconds and clock(self.seconds),
            "frames": f"{self.frames:,} of {self.values} values",
            "partitions": f"{self.partitions:,}",
            "words": self.words and f"{self.words:,} distinct",
            "phones": self.phones and f"{self.phones:,} distinct",
            "front end": self.front_end and describe_front_end(self.front_end),
        }


def info(location: Location) -> "StoreInfo | ModelInfo":
    """Describe the model or the store in a folder."""
    if is_store(location):
        return StoreInfo.of(Store.open(location))
    if not locations.exists(location):
        raise InputError("no such model or store", file=location, remedy="Check the path.")
    from dhmm.commands.model_info import ModelInfo  # A store needs none of the kernels.
    from dhmm.models.storage import load_model

    return ModelInfo.of(load_model(location), locations.resolve(location))


def skipped_lines(skipped: Sequence[Skipped]) -> list[str]:
    """The count of utterances left out, and the first few with their reasons."""
    if not skipped:
        return []
    lines = [f"  {each.utterance}: {each.reason}" for each in skipped[:_SKIPPED_SHOWN]]
    if len(skipped) > _SKIPPED_SHOWN:
        lines.append(f"  and {len(skipped) - _SKIPPED_SHOWN:,} more; --json lists them all")
    return [*table({"skipped": f"{len(skipped):,}"}), *lines]


def skipped_html(skipped: Sequence[Skipped]) -> str:
    """The same, for a notebook."""
    rows = [(each.utterance, each.reason) for each in skipped[:_SKIPPED_SHOWN]]
    return markup.table((f"{len(skipped):,} skipped", "reason"), rows) if skipped else ""


def table(rows: dict[str, Any]) -> list[str]:
    """Names and values in two columns. A value may have several lines."""
    lines = (f"{name:<12}{value}" for name, value in rows.items() if value)
    return [line.replace("\n", "\n" + " " * 12) for line in lines]


def describe_front_end(front_end: FrontEnd) -> str:
    kind = msgspec.to_builtins(front_end.analysis)["type"]
    rate = f" at {front_end.sample_rate} Hz" if front_end.sample_rate else ""
    scope = front_end.normalise
    normalised = "not normalised" if scope == "none" else f"normalised by {scope}"
    return (
        f"{kind}{rate}, every {front_end.frame_shift * 1000:g} ms, {normalised}, "
        f"{front_end.width} values with deltas"
    ).removesuffix("" if front_end.deltas else " with deltas")
