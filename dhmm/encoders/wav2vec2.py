"""wav2vec2 and its kin: HuBERT, WavLM, XLS-R and MMS. Convolutions read the waveform itself."""

import math
from itertools import accumulate
from operator import mul

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from dhmm.arrays import Array
from dhmm.encoders.timing import HOP
from dhmm.encoders.transformer import Layer
from dhmm.encoders.weights import Operation, Weights, padded
from dhmm.errors import InputError

_STRETCH = 32  # frames, whose convolutions stay in the processor's cache
_FRAMES_A_SHAPE = 8
_EPSILON = 1e-5  # of the convolutions' normalisations
_LEAST_VARIANCE = 1e-7  # of a waveform, as in training


class Wav2Vec2:
    """A ``Family``."""

    def __init__(self, weights: Weights) -> None:
        self._weights, config = weights, weights.config
        self._epsilon = config.get("layer_norm_eps", 1e-5)
        self._norm_first = config.get("do_stable_layer_norm", False)
        self._convolutions = _Convolutions(weights)
        self._positions = _Positions(weights)
        self._projection = weights.linear("feature_projection.projection")
        has_norm = config.get("feat_proj_layer_norm", True)
        self._projection_norm = self._norm("feature_projection.layer_norm") if has_norm else None
        self._input_norm = None if self._norm_first else self._norm("encoder.layer_norm")

    def embed(self, samples: Array) -> Tensor:
        if self._weights.config["do_normalize"]:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + _LEAST_VARIANCE)
        frames = self._convolutions(torch.tensor(samples, device=self._weights.device))
        if self._projection_norm:
            frames = self._projection_norm(frames)
        frames = self._projection(padded(frames, _STRETCH))[: len(frames)].float()
        frames = frames + self._positions(frames)
        return self._input_norm(frames) if self._input_norm else frames

    def layer(self, index: int) -> Layer:
        weights, name = self._weights, f"encoder.layers.{index}"
        is_wavlm = weights.config["model_type"] == "wavlm"
        has_adapter = weights.config.get("adapter_attn_dim")
        return Layer(
            n_heads=weights.config["num_attention_heads"],
            norm_first=self._norm_first,
            attention_norm=self._norm(f"{name}.layer_norm"),
            queries_keys_values=weights.linear(*(f"{name}.attention.{x}_proj" for x in "qkv")),
            attention_output=weights.linear(f"{name}.attention.out_proj"),
            perceptron_norm=self._norm(f"{name}.final_layer_norm"),
            widen=weights.linear(f"{name}.feed_forward.intermediate_dense"),
            activation=weights.activation("hidden_act"),
            narrow=weights.linear(f"{name}.feed_forward.output_dense"),
            attention_bias=_GatedDistances(weights, f"{name}.attention") if is_wavlm else None,
            adapter=_adapter(weights, f"{name}.adapter_layer") if has_adapter else None,
        )

    def _norm(self, name: str) -> Operation:
        return self._weights.norm(name, self._epsilon)


class _Convolutions:
    """From samples to a frame for each ``HOP`` of them."""

    def __init__(self, weights: Weights) -> None:
        kernels, strides = weights.config["conv_kernel"], weights.config["conv_stride"]
        *steps, hop = accumulate(strides, mul, initial=1)
        if hop != HOP:
            cause = f"it has a frame every {hop} samples, and dhmm needs one every {HOP}"
            raise InputError(cause, file=weights.name, remedy="Name another encoder.")
        self._overhang = (
            1 + sum((k - 1) * step for k, step in zip(kernels, steps, strict=True)) - HOP
        )
        names = [f"feature_extractor.conv_layers.{index}" for index in range(len(kernels))]
        # The first stays in float32: samples in bfloat16 would have noise 50 dB down.
        self._filters = weights[f"{names[0]}.conv.weight"][:, 0]
        self._bias, self._stride = weights.bias(f"{names[0]}.conv"), strides[0]
        later = zip(names[1:], strides[1:], strict=True)
        self._later = [weights.convolution(f"{name}.conv", stride) for name, stride in later]
        self._activation = weights.activation("feat_extract_activation")
        self._norms: list[Operation] = []
        if weights.config.get("feat_extract_norm", "group") == "layer":
            self._norms = [weights.norm(f"{name}.layer_norm", _EPSILON) for name in names]
        self._scale, self._shift = (
            weights[f"{names[0]}.layer_norm.{x}"] for x in ("weight", "bias")
        )

    def __call__(self, samples: Tensor) -> Tensor:
        n_frames, before = len(samples) // HOP, self._overhang // 2
        samples = functional.pad(samples, (before, self._overhang - before))
        first = (self._filters, self._bias) if self._norms else self._normalised_over(samples)
        samples = functional.pad(samples, (0, -n_frames % _FRAMES_A_SHAPE * HOP))
        stretches = [
            self._frames(samples[start * HOP : (start + _STRETCH) * HOP + self._overhang], *first)
            for start in range(0, n_frames, _STRETCH)
        ]
        return torch.cat(stretches)[:n_frames]

    def _spans(self, samples: Tensor) -> Tensor:
        return samples.unfold(0, self._filters.shape[1], self._stride)

    def _normalised_over(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        """The first filters and their bias, with each channel's normalisation over time built in.

        A filter is linear, so its moments follow from the samples', and its output for the whole
        window is never held.
        """
        spans, filters = self._spans(samples).double(), self._filters.double()
        variance = (filters @ torch.cov(spans.T, correction=0) * filters).sum(dim=1)
        filters = filters * (self._scale / (variance + _EPSILON).sqrt())[:, None]
        return filters.float(), (self._shift - filters @ spans.mean(dim=0)).float()

    def _frames(self, samples: Tensor, filters: Tensor, bias: Tensor) -> Tensor:
        rows = functional.linear(self._spans(samples).contiguous(), filters, bias)
        rows = self._activated(rows, 0)
        for index, convolve in enumerate(self._later, 1):
            rows = self._activated(convolve(rows), index)
        return rows

    def _activated(self, rows: Tensor, index: int) -> Tensor:
        return self._activation(self._norms[index](rows) if self._norms else rows)


class _Positions:
    """A wide convolution, which tells the transformer how the frames lie."""

    def __init__(self, weights: Weights) -> None:
        name = "encoder.pos_conv_embed.conv"
        keys = f"{name}.weight_g", f"{name}.weight_v"
        if keys[0] not in weights:  # PyTorch 2.1 renamed them.
            keys = (
                f"{name}.parametrizations.weight.original0",
                f"{name}.parametrizations.weight.original1",
            )
        length, direction = weights[keys[0]], weights[keys[1]]
        weight = length * direction / direction.norm(dim=(0, 1), keepdim=True)
        self._weight = weight.to(weights.precision)
        self._bias = weights[f"{name}.bias"].to(weights.precision)
        self._activation = weights.activation("feat_extract_activation")

    def __call__(self, frames: Tensor) -> Tensor:
        width, group_width, kernel = self._weight.shape
        channels = padded(frames, _STRETCH).to(self._weight.dtype).T[None]
        groups = width // group_width
        convolved = functional.conv1d(channels, self._weight, self._bias, 1, kernel // 2, 1, groups)
        return self._activation(convolved[0].T[: len(frames)].float())


class _GatedDistances:
    """WavLM's bias: a score for each range of distances, times a gate that the query opens."""

    def __init__(self, weights: Weights, name: str) -> None:
        self._scores = weights["encoder.layers.0.attention.rel_attn_embed.weight"]  # [range, head]
        self._farthest = weights.config.get("max_bucket_distance", 800)
        self._gate = (
            weights[f"{name}.gru_rel_pos_linear.weight"],
            weights.bias(f"{name}.gru_rel_pos_linear"),
        )
        self._strength = weights[f"{name}.gru_rel_pos_const"].flatten()

    def __call__(self, frames: Tensor) -> Tensor:
        n_frames, n_heads = len(frames), len(self._strength)
        logits = functional.linear(frames.view(n_frames, n_heads, -1), *self._gate)
        outer, inner = logits.view(n_frames, n_heads, 2, -1).sum(dim=3).sigmoid().unbind(dim=2)
        gate = outer * (inner * self._strength - 1) + 2
        by_distance = self._scores[self._ranges(n_frames)].T
        # A window of that, from the last query to the first.
        return gate.T[:, :, None] * by_distance.unfold(1, n_frames, 1).flip(1)

    def _ranges(self, n_frames: int) -> Tensor:
        """Of each distance from a query to a key: exact when near, and logarithmic beyond."""
        signed = torch.arange(1 - n_frames, n_frames, device=self._scores.device)
        a_side, distance = len(self._scores) // 2, signed.abs()
        near = a_side // 2
        share = torch.log(distance.clamp(min=near) / near) / math.log(self._farthest / near)
        far = (near + share * (a_side - near)).long().clamp(max=a_side - 1)
        return a_side * (signed > 0) + torch.where(distance < near, distance, far)


def _adapter(weights: Weights, name: str) -> Operation:
    """MMS has a small perceptron for its language after each layer."""
    norm = weights.norm(f"{name}.norm")
    narrow, widen = weights.linear(f"{name}.linear_1"), weights.linear(f"{name}.linear_2")
    return lambda rows: widen(functional.relu(narrow(norm(rows))))
