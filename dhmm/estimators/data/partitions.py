"""The units of work: some whole sequences, or a piece of a long one.

Where they are cut depends on the lengths alone, so every form of ``X`` and any number of workers
give the same bits.
"""

import os
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.estimators.data.sequences import MARGIN, Domain, Piece, Sequences, runs
from dhmm.store.packing import SMALLEST_TARGET

#: The most frames of a piece of a long sequence. Beside so many, the margins cost little.
LONGEST_PIECE = 1 << 18


class Cut(NamedTuple):
    """The frames from ``start`` up to ``stop`` of a sequence of ``length`` frames."""

    start: int
    stop: int
    length: int


@dataclass(frozen=True, eq=False)
class Partition:
    """``outline`` is the sequences, with margins if they are ``cut``, and with their frames.

    If there is a ``source``, it has the frames instead, and they are admitted as they are read.
    If there is a ``file``, whoever reads them first leaves them there for later passes.
    """

    outline: Sequences
    cut: Cut | None = None
    source: Any = None
    domain: Domain = Domain()  # noqa: RUF009
    file: str | None = None

    @property
    def n_frames(self) -> int:
        return int(self.outline.offsets[-1]) if self.cut is None else self.cut.stop - self.cut.start

    def read(self) -> Sequences:
        """Its own frames."""
        if self.cut is None:
            return self._wide()
        piece = self.piece()
        return piece.wide.stretch(piece.own)

    def piece(self) -> Piece:
        """Its frames with their margins."""
        assert self.cut is not None
        wide = self._wide()
        return Piece(wide, slice(self.cut.start - wide.position, self.cut.stop - wide.position))

    def holding(self, frames: Array) -> "Partition":
        """The same partition with these frames, admitted, in place of a source."""
        admitted = self.domain.admit(replace(self.outline, frames=frames))
        return replace(self, outline=admitted, source=None)

    def filed(self, file: str) -> "Partition":
        """The same partition, kept in a file. Frames that are at hand go there at once."""
        if self.source is None and _write(file, self.outline.frames):
            return replace(self, outline=replace(self.outline, frames=NO_FRAMES), file=file)
        return self if self.source is None else replace(self, file=file)

    def _wide(self) -> Sequences:
        if self.file is not None and (self.source is None or os.path.exists(self.file)):
            return replace(self.outline, frames=_read(self.file))
        if self.source is None:
            return self.outline
        admitted = self.holding(self.source.load()).outline
        if self.file is not None:
            _write(self.file, admitted.frames)
        return admitted


NO_FRAMES = np.empty((0, 0))
_HEADER = np.dtype([("dtype", "S8"), ("width", np.int64)])


def _write(file: str, frames: Array) -> bool:
    """At one stroke, since a task may run twice at once. A full disk only costs the keeping."""
    partial = f"{file}.{uuid.uuid4().hex}"
    try:
        with open(partial, "wb") as out:
            out.write(np.array((frames.dtype.str, frames.shape[1]), _HEADER).tobytes())
            out.write(np.ascontiguousarray(frames).data)
        os.replace(partial, file)
    except OSError:
        with suppress(OSError):
            os.remove(partial)
        return False
    return True


def _read(file: str) -> Array:
    """``np.load`` would spend longer on its header than on a partition's frames."""
    with open(file, "rb") as source:
        dtype, width = np.frombuffer(source.read(_HEADER.itemsize), _HEADER)[0].item()
        return np.fromfile(source, dtype.decode()).reshape(-1, width)


def partitions_of(
    frames: Any, whole: Sequences, domain: Domain, longest: float
) -> Iterator[Partition]:
    """Cut up the sequences ``whole``, whose ``frames`` are an array or are ``Chunked``.

    A sequence of more than ``longest`` frames is cut into equal pieces.
    """
    for start, stop in runs(whole.offsets, SMALLEST_TARGET):
        run, at = whole.between(start, stop), int(whole.offsets[start])
        length = int(run.offsets[-1])
        for cut in _cuts(length) if length > longest and len(run) == 1 else [None]:
            outline, rows = run, slice(0, length)
            if cut is not None:
                # One frame more at the end holds the covariates of the margin's last transition.
                lead = MARGIN + domain.memory
                rows = slice(max(cut.start - lead, 0), min(cut.stop + MARGIN + 1, length))
                offsets = np.array([0, rows.stop - rows.start], np.int64)
                outline = replace(run.stretch(rows), offsets=offsets)
            source = frames[at + rows.start : at + rows.stop]
            partition = Partition(outline, cut, source, domain)
            yield partition.holding(source) if isinstance(source, np.ndarray) else partition


def _cuts(length: int) -> list[Cut | None]:
    n_pieces = -(-length // LONGEST_PIECE)
    edges = [length * piece // n_pieces for piece in range(n_pieces + 1)]
    return [Cut(start, stop, length) for start, stop in pairwise(edges)]
