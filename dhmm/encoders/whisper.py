"""The encoder of Whisper, which reads a log-mel spectrogram."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from dhmm.arrays import Array
from dhmm.encoders.timing import HOP, SAMPLE_RATE
from dhmm.encoders.transformer import Layer
from dhmm.encoders.weights import Weights, padded

_FFT, _MEL_HOP = 400, HOP // 2
_RANGE = 8.0  # bels below the window's peak, at which the spectrogram is floored
_ROWS_A_SHAPE = 64
#: Whisper was trained on audio that silence makes up to 30 s. So many frames of it do as well.
_SILENCE = 25


class Whisper:
    """A ``Family``."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._first = weights.convolution("encoder.conv1", 1)
        self._second = weights.convolution("encoder.conv2", 2)
        self._positions = weights["encoder.embed_positions.weight"]
        self._filters = torch.tensor(_mel_filters(weights.config["num_mel_bins"])).to(
            self._positions
        )
        self._window = torch.hann_window(_FFT, device=weights.device)

    def embed(self, samples: Array) -> Tensor:
        n_frames = min(len(samples) // HOP + _SILENCE, len(self._positions))
        # Its frames are centred on their first samples, so half a frame is left out.
        late = np.pad(samples[HOP // 2 :], (0, n_frames * HOP - len(samples) + HOP // 2))
        rows = self._spectrogram(torch.tensor(late, device=self._weights.device))
        for convolve, length in ((self._first, 2 * n_frames), (self._second, n_frames)):
            rows = padded(functional.pad(rows, (0, 0, 1, 1)), _ROWS_A_SHAPE)
            rows = functional.gelu(convolve(rows)[:length])
        return rows + self._positions[:n_frames]

    def _spectrogram(self, samples: Tensor) -> Tensor:
        spectra = torch.stft(samples, _FFT, _MEL_HOP, window=self._window, return_complex=True).T[
            :-1
        ]
        power = spectra.real**2 + spectra.imag**2
        bels = (power @ self._filters).clamp(min=1e-10).log10()
        return (bels.clamp(min=bels.max() - _RANGE) + 4) / 4

    def layer(self, index: int) -> Layer:
        weights, name = self._weights, f"encoder.layers.{index}"
        return Layer(
            n_heads=weights.config["encoder_attention_heads"],
            norm_first=True,
            attention_norm=weights.norm(f"{name}.self_attn_layer_norm"),
            queries_keys_values=weights.linear(*(f"{name}.self_attn.{x}_proj" for x in "qkv")),
            attention_output=weights.linear(f"{name}.self_attn.out_proj"),
            perceptron_norm=weights.norm(f"{name}.final_layer_norm"),
            widen=weights.linear(f"{name}.fc1"),
            activation=weights.activation("activation_function"),
            narrow=weights.linear(f"{name}.fc2"),
        )


def _mel_filters(count: int) -> Array:
    """Slaney's triangles of equal area, ``[bin, filter]``: evenly spaced up to 1 kHz, which is 15
    mels, and then 27 mels to each factor of 6.4."""
    growth = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2 / 1000) / growth, count + 2)
    corners = 1000 * np.where(mels < 15, mels / 15, np.exp(growth * (mels - 15)))
    low, middle, high = corners[:-2], corners[1:-1], corners[2:]
    hertz = np.fft.rfftfreq(_FFT, 1 / SAMPLE_RATE)[:, None]
    triangles = np.minimum((hertz - low) / (middle - low), (high - hertz) / (high - middle))
    return triangles.clip(min=0) * 2 / (high - low)
