"""The seam between scoring and search: all that a search knows of the acoustic model.

The score of a frame under an emission is the sum of two parts, either of which may be absent:

- that of a mixture, which the kernel computes, and only for the emissions inside the beam;
- that in a table [frame, emission], which Python computes by any means, such as a network.

A kernel is given a *block* of frames. When it needs a frame outside the block it notes its
progress and returns ``PAUSED``, and is called again with the block of that frame. So only one
block of a table exists at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.kernels.mixtures.scoring import (
    Tile,
    checked_inputs,
    density_of,
    fill_tile,
    new_tile,
    score_all,
)
from dhmm.kernels.simd.lanes import LANES, Lanes, load, log, store

#: Frames: 50 MB of a table of 6,000 emissions.
BLOCK = 128 * LANES
_NO_TABLE = np.zeros((0, 0), np.float32)


class Block(NamedTuple):
    """The frames from ``begin`` to ``stop`` of a ``Decodable``, as a kernel takes them."""

    form: LinearForm
    inputs: Array  #: [frame of the batch, input]
    table: Array  #: [frame of the block, emission], or empty
    begin: int
    stop: int

    def scores(self) -> Array:
        """All of its scores, float32 [frame, emission]."""
        scores = score_all(self.form, self.inputs[self.begin : self.stop])
        return scores + self.table if len(self.table) else scores


@dataclass
class Decodable:
    """The scores of a batch, whose utterance ``u`` has the frames ``offsets[u]:offsets[u + 1]``."""

    form: LinearForm
    inputs: Array  #: [frame, input]
    offsets: Array
    #: Gives the rows from one frame to another, which are always of one utterance.
    table: Callable[[int, int], Array] | None = None

    def __post_init__(self) -> None:
        self.inputs = checked_inputs(self.form, self.inputs)
        self.offsets = np.require(self.offsets, np.int64, ("C", "W"))

    @classmethod
    def of_table(cls, table: Array, offsets: Array) -> Self:
        """Ready-made scores [frame, emission] alone. The mixtures have no inputs, and score 0."""
        n_frames, n_emissions = table.shape
        zeros, nothing = np.zeros((n_emissions, 1), np.float32), np.zeros(0, np.float32)
        form = LinearForm(zeros, np.arange(n_emissions + 1), nothing, nothing, False, False)
        return cls(form, np.zeros((n_frames, 0)), offsets, lambda begin, stop: table[begin:stop])

    def first_block(self) -> Block:
        """What a search starts with: all the frames or, if there is a table to make, none."""
        return Block(self.form, self.inputs, _NO_TABLE, 0, 0 if self.table else len(self.inputs))

    def next_block(self, held: Block, frame: int) -> Block:
        """What a search that paused at this frame goes on with."""
        return held if held.begin <= frame < held.stop else self.block_at(frame)

    def block_at(self, frame: int, length: int = BLOCK) -> Block:
        """A block that holds the frame, of at most ``length`` frames: a whole number of tiles."""
        if self.table is None:
            stop = min(frame + length, len(self.inputs))
            return Block(self.form, self.inputs, _NO_TABLE, int(frame), int(stop))
        # Cut at fixed places of the utterance, so that no tile of a search lies in two blocks,
        # and a row is rounded alike however it is reached.
        utterance = self.offsets.searchsorted(frame, side="right") - 1
        begin = int(frame - (frame - self.offsets[utterance]) % length)
        stop = int(min(begin + length, self.offsets[utterance + 1]))
        table = np.require(self.table(begin, stop), np.float32, ("C", "W"))
        if table.shape != (shape := (stop - begin, self.form.n_emissions)):
            raise ValueError(f"a table of scores has the shape {table.shape}, not {shape}")
        if not table.max() < np.inf:
            raise ValueError("a table of scores holds NaN or positive infinity")
        return Block(self.form, self.inputs, table, begin, stop)

    def blocks(self, length: int = BLOCK) -> Iterator[Block]:
        """All the frames, in order."""
        frame = 0
        while frame < len(self.inputs):
            yield (block := self.block_at(frame, length))
            frame = block.stop

    def dense(self) -> Array:
        """Every score at once, float32 [frame, emission]: for few frames, or few emissions."""
        out = np.empty((len(self.inputs), self.form.n_emissions), np.float32)
        for block in self.blocks():
            out[block.begin : block.stop] = block.scores()
        return out

    def band(self, emission: Array) -> Array:
        """The score of frame ``t`` under ``emission[t, j]``, float32 [frame, j]."""
        emission = np.require(emission, np.int32, ("C", "W"))
        out, tile = np.empty(emission.shape, np.float32), new_tile(self.form)
        for block in self.blocks():
            _score_band(block, emission, tile, out)
        return out


@leaf
def load_tile(block: Block, tile: Tile, first: int, stop: int) -> bool:
    """Make ready to score the sixteen frames from ``first``, unless the block lacks them."""
    if not block.begin <= first < block.stop:
        return False
    fill_tile(block.form, block.inputs, first, stop, tile.terms)
    return True


@leaf
def likelihoods_of(block: Block, tile: Tile, emission: int, first: int) -> tuple[Lanes, Lanes]:
    """On the tile from frame ``first``, they are the first of these times ``exp`` of the second."""
    factor, exponent = density_of(block.form, tile, emission)
    if len(block.table):
        column = tile.components  # The mixture has done with it.
        for lane in range(LANES):
            column[lane] = block.table[min(first + lane, block.stop - 1) - block.begin, emission]
        exponent = exponent + load(column, 0)
    return factor, exponent


@leaf
def score_of(block: Block, tile: Tile, emission: int, first: int, lane: int) -> float:
    """The log-likelihood of frame ``first + lane``. The whole tile is scored with it, and kept."""
    if tile.scored_at[np.uintp(emission)] != first:
        tile.scored_at[np.uintp(emission)] = first
        factor, exponent = likelihoods_of(block, tile, emission, first)
        store(tile.scores, emission * LANES, exponent + log(factor))
    return tile.scores[np.uintp(emission * LANES + lane)]


@kernel
def _score_band(block: Block, emission: Array, tile: Tile, out: Array) -> None:
    for first in range(block.begin, block.stop, LANES):
        load_tile(block, tile, first, block.stop)
        for t in range(first, min(first + LANES, block.stop)):
            for j in range(out.shape[1]):
                out[t, j] = score_of(block, tile, emission[t, j], first, t - first)
