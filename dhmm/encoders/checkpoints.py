"""An encoder's files, in a folder or on the Hugging Face Hub, and the digest that names them."""

import hashlib
import json
import re
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from dhmm import progress
from dhmm.errors import InputError

#: The values of ``model_type`` that are known. XLS-R and MMS have the type ``wav2vec2``.
KINDS = ("wav2vec2", "hubert", "wavlm", "whisper")
_PACKAGES = {"torch": "PyTorch", "safetensors": "safetensors", "huggingface_hub": "huggingface_hub"}
_HUB_NAME = re.compile(r"(?P<name>\w[\w.-]*(/\w[\w.-]*)?)(@(?P<revision>\S+))?")
_EXAMPLES = "Name a folder, or a model such as facebook/wav2vec2-base-960h or openai/whisper-base."
_REFUSED = (401, 403, 404)  # The Hub does not tell a private name from an unknown one.
_DIGITS = 32


class Checkpoint(NamedTuple):
    """``name`` is a Hub's or a folder's. Only a Hub's has a ``revision``, which is a commit."""

    name: str
    revision: str
    digest: str  #: Of the settings and the weights.
    config: dict[str, Any]
    weights: tuple[Path, ...]

    @property
    def depth(self) -> int:
        """The number of transformer layers."""
        return self.config[_sizes(self.config)[0]]

    @property
    def hidden_size(self) -> int:
        """The number of values in a layer's frames."""
        return self.config[_sizes(self.config)[1]]


def _sizes(config: dict[str, Any]) -> tuple[str, ...]:
    """The settings that give an encoder's shape: its depth, its hidden size, and the rest."""
    if config["model_type"] == "whisper":
        return "encoder_layers", "d_model", "encoder_attention_heads", "num_mel_bins"
    return "num_hidden_layers", "hidden_size", "num_attention_heads", "conv_kernel", "conv_stride"


def find_checkpoint(name: str, revision: str = "", digest: str = "") -> Checkpoint:
    """A folder, ``OWNER/NAME`` or ``OWNER/NAME@REVISION``, which is downloaded if need be.

    With a ``digest``, other weights are refused.
    """
    _require_extra()
    folder = Path(name).expanduser()
    if not revision and folder.is_dir():
        source: _Folder = _Folder(str(folder.resolve()))
    elif (named := _HUB_NAME.fullmatch(name)) and not folder.is_file():
        source = _Repository(named["name"], revision or named["revision"] or "")
    else:
        remedy = "Say with --encoder where it is now." if digest else _EXAMPLES
        raise InputError("there is no folder of an encoder here", file=name, remedy=remedy)
    config = _speech_config(source)
    weights = _weights(source)
    found = _digest(config, weights)
    if digest and found != digest:
        raise InputError(
            f"these are not the weights that the model or the store was made with (their digest "
            f"is {found}, not {digest})",
            file=source.name,
            remedy="Name the original with --encoder, or train again with this one.",
        )
    return Checkpoint(source.name, source.revision, found, config, weights)


def _require_extra() -> None:
    if missing := [title for module, title in _PACKAGES.items() if find_spec(module) is None]:
        raise InputError(
            f"an encoder needs the extra `encoders`, and this Python lacks {', '.join(missing)}",
            remedy="In dhmm's folder, run: pip install '.[encoders]'",
        )


class _Folder:
    def __init__(self, name: str, revision: str = "") -> None:
        self.name, self.revision = name, revision

    def file(self, name: str) -> Path | None:
        path = Path(self.name, name)
        return path if path.is_file() else None

    def json(self, name: str) -> dict[str, Any]:
        """Empty if there is no such file."""
        if (path := self.file(name)) is None:
            return {}
        try:
            return dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            cause = "this is not a JSON object"
            raise InputError(cause, file=path, remedy="Download it again.") from None


class _Repository(_Folder):
    """The first file fixes the commit. A file of a commit that is in the cache needs no network."""

    def file(self, name: str) -> Path | None:
        import huggingface_hub as hub
        from huggingface_hub import errors

        try:
            revision = self.revision or None
            is_new = hub.try_to_load_from_cache(self.name, name, revision=revision) is None
            if is_new and name == "config.json":  # A download would try, and complain, six times.
                hub.get_hf_file_metadata(hub.hf_hub_url(self.name, name, revision=revision))
            if is_new and name.endswith(".safetensors"):
                progress.notice(f"Downloading {name} of {self.name}.")
            path = Path(hub.hf_hub_download(self.name, name, revision=revision))
        except errors.LocalEntryNotFoundError as error:
            raise self._unavailable(error.__cause__ or error) from None
        except errors.EntryNotFoundError:
            return None
        except Exception as error:  # The client's own, or those of its HTTP library.
            raise self._unavailable(error) from None
        self.revision = path.parent.name
        return path

    def _unavailable(self, error: BaseException) -> InputError:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status in _REFUSED or type(error).__name__ == "HFValidationError":
            name = f"{self.name}@{self.revision}" if self.revision else self.name
            cause = "this is neither a folder nor a model that the Hugging Face Hub offers you"
            remedy = f"{_EXAMPLES} A private or gated one needs `hf auth login`."
            return InputError(cause, file=name, remedy=remedy)
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        return InputError(
            f"this encoder is not on this machine, and could not be downloaded ({reason})",
            file=self.name,
            remedy="Connect to the network, or copy its folder here and name that with --encoder.",
        )


def _speech_config(source: _Folder) -> dict[str, Any]:
    config = source.json("config.json")
    if not config:
        raise InputError("it has no config.json", file=source.name, remedy=_EXAMPLES)
    if (kind := config.get("model_type")) not in KINDS:
        raise InputError(
            f"this is a model of the type {kind!r}, not a speech encoder that dhmm knows",
            file=source.name,
            remedy="Name one of wav2vec2, HuBERT, WavLM, XLS-R, MMS or Whisper, such as "
            "facebook/wav2vec2-base-960h.",
        )
    if missing := [name for name in _sizes(config) if not config.get(name)]:
        cause = f"its config.json does not give {missing[0]}"
        raise InputError(cause, file=source.name, remedy="Download it again.")
    return config | {
        "do_normalize": source.json("preprocessor_config.json").get("do_normalize", True)
    }


def _weights(source: _Folder) -> tuple[Path, ...]:
    if whole := source.file("model.safetensors"):
        return (whole,)
    names = sorted(set(source.json("model.safetensors.index.json").get("weight_map", {}).values()))
    shards = [source.file(Path(name).name) for name in names if name.endswith(".safetensors")]
    if not shards or None in shards:
        raise InputError(
            "it has no model.safetensors, and dhmm loads no pickled weights, which can run code",
            file=source.name,
            remedy="If you trust it, have Transformers' save_pretrained write it to a folder.",
        )
    return tuple(filter(None, shards))


def _digest(config: dict[str, Any], weights: tuple[Path, ...]) -> str:
    files = [_file_digest(path, path.stat().st_size, path.stat().st_mtime_ns) for path in weights]
    return hashlib.sha256(json.dumps([config, files], sort_keys=True).encode()).hexdigest()[
        :_DIGITS
    ]


@lru_cache(maxsize=64)
def _file_digest(path: Path, size: int, changed: int) -> str:
    """The size and the time of change are only keys of the cache."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, "numpy"):
            pass
    except SafetensorError as error:
        cause = f"the weights are damaged ({error})"
        raise InputError(cause, file=path, remedy="Remove them, and download them again.") from None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
