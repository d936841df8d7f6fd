"""The transformer that every family has, over many windows of audio at once.

The windows' frames lie end to end, so nothing is padded or masked. Only attention needs to know
where each begins.
"""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor
from torch.nn import functional

from dhmm.arrays import Array
from dhmm.encoders.weights import Operation, in_blocks


@dataclass(frozen=True)
class Layer:
    """Attention and a perceptron, each of which is normalised after it, or with ``norm_first``
    before it."""

    n_heads: int
    norm_first: bool
    attention_norm: Operation
    queries_keys_values: Operation
    attention_output: Operation
    perceptron_norm: Operation
    widen: Operation
    activation: Operation
    narrow: Operation
    #: From a window's frames to what is added to its scores, ``[head, query, key]``.
    attention_bias: Operation | None = None
    adapter: Operation | None = None

    def __call__(self, rows: Tensor, lengths: list[int]) -> Tensor:
        normal = in_blocks(self.attention_norm, rows) if self.norm_first else rows
        triples = in_blocks(self.queries_keys_values, normal)
        attended = map(self._attend, normal.split(lengths), triples.split(lengths))
        return in_blocks(self._finish, rows, torch.cat(list(attended)))

    def _attend(self, rows: Tensor, triples: Tensor) -> Tensor:
        by_head = triples.float().view(1, len(rows), 3, self.n_heads, -1).permute(2, 0, 3, 1, 4)
        bias = self.attention_bias(rows)[None] if self.attention_bias else None
        attended = functional.scaled_dot_product_attention(*by_head, attn_mask=bias)
        return attended[0].transpose(0, 1).flatten(1).to(triples.dtype)

    def _finish(self, rows: Tensor, attended: Tensor) -> Tensor:
        rows = rows + self.attention_output(attended)
        if not self.norm_first:
            rows = self.attention_norm(rows)
            return self.perceptron_norm(rows + self._perceptron(rows))
        rows = rows + self._perceptron(self.perceptron_norm(rows))
        return rows + self.adapter(rows) if self.adapter else rows

    def _perceptron(self, rows: Tensor) -> Tensor:
        return self.narrow(self.activation(self.widen(rows)))


class Family(Protocol):
    """What differs between encoders."""

    def embed(self, samples: Array) -> Tensor:
        """The first layer's input, float32 ``[frame, value]``, for a window of whole frames.

        Frame ``t`` is centred on the ``t``-th 20 ms. There may be more frames than that.
        """

    def layer(self, index: int) -> Layer:
        """Read a layer's weights. They are counted from 0."""
