"""Utterances with their frames, end to end in one array."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dhmm.arrays import Array, offsets_of, take_rows
from dhmm.corpus.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Batch:
    """Utterance ``i`` has ``frames[offsets[i]:offsets[i + 1]]``. Treat the arrays as read-only."""

    frames: Array  # float32 [T, D]
    offsets: Array  # int64 [N + 1]
    utterances: tuple[Utterance, ...]
    speakers: Array  # int64 [N], numbered from zero in order of appearance

    @classmethod
    def of(cls, sequences: Sequence[Array], utterances: Iterable[Utterance] = ()) -> "Batch":
        """Join one or more arrays ``[frames, D]``. Without ``utterances``, they are numbered."""
        known = tuple(utterances) or tuple(
            Utterance(str(index), "", str(index)) for index in range(len(sequences))
        )
        if len(known) != len(sequences):
            raise ValueError(f"{len(sequences)} sequences for {len(known)} utterances")
        frames = np.concatenate(sequences, dtype=np.float32)
        return cls(frames, offsets_of([len(one) for one in sequences]), known, numbered(known))

    def __len__(self) -> int:
        return len(self.utterances)

    def frames_of(self, row: int) -> Array:
        """One utterance's frames, as a view."""
        return self.frames[self.offsets[row] : self.offsets[row + 1]]

    def take(self, rows: ArrayLike) -> "Batch":
        """The utterances at these indices, or under this mask, with speakers numbered anew."""
        chosen = np.asarray(rows)
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64)
        indices, offsets = take_rows(self.offsets, chosen)
        utterances = tuple(self.utterances[row] for row in chosen)
        return Batch(self.frames[indices], offsets, utterances, numbered(utterances))

    def leading(self, width: int) -> "Batch":
        """With only the first values of each frame, such as the cepstra before an encoder's."""
        return replace(self, frames=np.ascontiguousarray(self.frames[:, :width]))

    def with_frames(self, frames: Array) -> "Batch":
        """The same utterances with other values in each frame."""
        if len(frames) != len(self.frames):
            raise ValueError(f"{len(frames)} frames cannot replace {len(self.frames)}")
        return replace(self, frames=frames)


def speaker_of(utterance: Utterance) -> str:
    """An utterance with no speaker is its own."""
    return utterance.speaker or utterance.id


def numbered(utterances: Iterable[Utterance]) -> Array:
    """The number of each utterance's speaker."""
    numbers: dict[str, int] = {}
    found = [numbers.setdefault(speaker_of(each), len(numbers)) for each in utterances]
    return np.array(found, np.int64)
