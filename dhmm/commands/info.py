"""Describe a model or a store."""

from typing import TYPE_CHECKING

import msgspec

from dhmm import locations, markup
from dhmm.commands.printing import describe_front_end, skipped_html, skipped_lines, table
from dhmm.errors import InputError, Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.locations import Location
from dhmm.models.built_in import is_built_in, resolve_model
from dhmm.progress import clock
from dhmm.store.manifest import is_store
from dhmm.store.store import Store

if TYPE_CHECKING:
    from dhmm.commands.model_info import ModelInfo


class StoreInfo(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="store"):
    """What a store holds.

    Attributes
    ----------
    location : str
        Where the store is.
    format : int
        The version of its format.
    corpus : str or None
        The corpus that it was made from.
    utterances, speakers, frames, partitions : int
        How many it has.
    seconds : float or None
        The duration of its frames.
    values : int
        The number of values in a stored frame.
    words, phones : int
        The numbers of distinct words and of distinct phone labels.
    front_end : FrontEnd or None
        How the frames were made. Plain sequences have none.
    fingerprint : str
        A digest of its contents.
    skipped : tuple of Skipped
        The utterances that were left out.
    """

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
            speakers=store.n_speakers,
            frames=store.n_frames,
            seconds=round(store.n_frames * front_end.frame_shift, 3) if front_end else None,
            values=store.width,
            partitions=len(store.partitions),
            words=len(store.vocabulary),
            phones=len(store.phone_labels),
            front_end=front_end and front_end.without_bases(),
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
    """Describe a model or a store.

    Parameters
    ----------
    location : path or URL
        The model or the store.

    Returns
    -------
    ModelInfo or StoreInfo

    Examples
    --------
    >>> dhmm.info("demo/model").recipe
    'mono'
    """
    if is_store(location):
        return StoreInfo.of(Store.open(location))
    if not locations.exists(location) and not is_built_in(location):
        raise InputError("no such model or store", file=location, remedy="Check the path.")
    from dhmm.commands.model_info import ModelInfo  # A store needs none of the kernels.
    from dhmm.models.storage import load_model

    return ModelInfo.of(load_model(location), resolve_model(location))
