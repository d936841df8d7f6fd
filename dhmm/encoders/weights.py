"""A checkpoint's tensors as operations, on the device and in the precision that is quickest."""

import os
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional

from dhmm.encoders.checkpoints import Checkpoint
from dhmm.errors import InputError

Operation: TypeAlias = Callable[[Tensor], Tensor]

#: What a checkpoint with a head, or with a decoder, puts before the encoder's own names.
_PREFIXES = "wav2vec2.", "hubert.", "wavlm.", "model."
_ACTIVATIONS: dict[str, Operation] = {
    "gelu": functional.gelu,
    "gelu_new": partial(functional.gelu, approximate="tanh"),
    "relu": functional.relu,
}
#: Rows in a product of matrices: enough to repay reading the weights, and on a GPU to fill it.
_BLOCK_ROWS = {"cpu": 256, "cuda": 2048}


class Weights:
    """Products are in ``precision``. Sums and normalisations are in float32."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.name, self.config = checkpoint.name, checkpoint.config
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self.precision = _precision(self.device)
        self._places = {}
        for path in checkpoint.weights:
            with safe_open(path, "pt") as file:
                for key in file.keys():  # noqa: SIM118
                    own = key.partition(".")[2] if key.startswith(_PREFIXES) else key
                    self._places[own] = path, key

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Tensor:
        """As float32. It is a copy, so the file does not stay in memory."""
        if name not in self:
            cause = f"the weights lack {name}, which its config.json calls for"
            raise InputError(cause, file=self.name, remedy="Name another encoder.")
        path, key = self._places[name]
        with safe_open(path, "pt") as file:
            return file.get_tensor(key).to(self.device, torch.float32, copy=True)

    def bias(self, name: str) -> Tensor:
        """Zeros where the module has none."""
        if f"{name}.bias" in self:
            return self[f"{name}.bias"]
        return torch.zeros(len(self[f"{name}.weight"]), device=self.device)

    def linear(self, *names: str) -> Operation:
        """The outputs of these modules, side by side."""
        weight = torch.cat([self[f"{name}.weight"] for name in names])
        return self._product(weight, torch.cat([self.bias(name) for name in names]))

    def convolution(self, name: str, stride: int) -> Operation:
        """Of ``[time, channel]``, unpadded. As a product of matrices, it is much quicker."""
        weight = self[f"{name}.weight"]
        product = self._product(weight.transpose(1, 2).flatten(1), self.bias(name))
        _, channels, kernel = weight.shape

        def convolve(rows: Tensor) -> Tensor:
            flat = rows.to(self.precision).flatten()
            return product(flat.unfold(0, kernel * channels, stride * channels).contiguous())

        return convolve

    def _product(self, weight: Tensor, bias: Tensor) -> Operation:
        weight, bias = weight.to(self.precision).contiguous(), bias.to(self.precision)
        return lambda rows: functional.linear(rows.to(self.precision), weight, bias)

    def norm(self, name: str, epsilon: float = 1e-5) -> Operation:
        """A layer normalisation."""
        scale, shift = self[f"{name}.weight"], self[f"{name}.bias"]
        return lambda rows: functional.layer_norm(rows.float(), scale.shape, scale, shift, epsilon)

    def activation(self, setting: str) -> Operation:
        """The function that a setting of the configuration names."""
        if (name := self.config.get(setting, "gelu")) not in _ACTIVATIONS:
            cause = f"its {setting} is {name!r}, which dhmm does not have"
            raise InputError(cause, file=self.name, remedy="Name another encoder.")
        return _ACTIVATIONS[name]


def in_blocks(operation: Callable[..., Tensor], *tables: Tensor) -> Tensor:
    """An operation on rows, done on blocks of one size.

    A library orders its sums by the shape that it is given. With one shape for all, a row has the
    same bits whichever other rows are in its batch.
    """
    size, results = _BLOCK_ROWS[tables[0].device.type], []
    for blocks in zip(*(table.split(size) for table in tables), strict=True):
        n_rows = len(blocks[0])
        results.append(operation(*(padded(block, size) for block in blocks))[:n_rows])
    return torch.cat(results)


def padded(rows: Tensor, multiple: int) -> Tensor:
    """With rows of zeros up to a multiple. Code is compiled for each shape, so few are best."""
    missing = -len(rows) % multiple
    return functional.pad(rows, (0, 0, 0, missing)) if missing else rows


def _precision(device: torch.device) -> torch.dtype:
    asked = os.environ.get("DHMM_ENCODER_PRECISION")
    if asked and asked not in ("float32", "bfloat16"):
        raise InputError(f"DHMM_ENCODER_PRECISION must be float32 or bfloat16, not {asked!r}")
    if asked:
        return getattr(torch, asked)
    if device.type == "cuda":
        is_quick = torch.cuda.is_bf16_supported(including_emulation=False)
    else:  # Without instructions of its own, it is slower than float32.
        is_quick = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if is_quick else torch.float32
