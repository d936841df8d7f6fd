"""Where a run stands, as one file that is replaced at a stroke: an ``.npz`` with no pickle."""

import io
import json
import zipfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.models.model import Model
from dhmm.models.storage import unpack_model
from dhmm.persistence import pack, unpack
from dhmm.training.stages.hold_out import HeldOut

FORMAT = 2
_HEADER = ".header"
_FEWEST_WRITTEN_ASIDE = 2000  # components
_LARGEST_JOINED = 32 << 20  # bytes; more go to a bucket through a temporary file


class Checkpoint(NamedTuple):
    """The model before ``step`` of ``stage``.

    ``inputs`` is a digest of all that training depends on, as this ``version`` of dhmm sees it.
    ``data`` is one of the frames and the words alone, which every version computes alike.
    """

    inputs: str
    data: str
    version: str
    stages: list[dict[str, Any]]
    stage: int
    step: int
    model: Model
    scratch: dict[str, Any]  #: The stage's own.


def write_checkpoint(location: str, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint. If this fails or is killed, the last one stays."""
    tree, arrays, _ = pack({"model": checkpoint.model, "scratch": checkpoint.scratch})
    header = json.dumps({"format": FORMAT} | checkpoint._asdict() | tree["dict"])
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    if locations.is_remote(location) and sum(a.nbytes for a in arrays.values()) < _LARGEST_JOINED:
        locations.write_bytes(location, b"".join(_archive(arrays)))
    else:
        locations.write_bytes(location, _archive(arrays), durable=True)


class _Pieces(list[Any]):
    """A file that only remembers what it is given."""

    def write(self, piece: Any) -> int:
        self.append(piece)
        return len(piece)

    def flush(self) -> None:
        pass


def _archive(arrays: dict[str, Array]) -> list[Any]:
    """What ``np.savez`` writes, in pieces that share the arrays' memory instead of copying it."""
    pieces = _Pieces()
    with zipfile.ZipFile(pieces, "w") as archive:  # type: ignore[call-overload]
        for name, given in arrays.items():
            array = np.require(given, requirements="C")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(member, header)
                member.write(array.reshape(-1).view(np.uint8).data)
    return pieces


class CheckpointWriter:
    """Writes each checkpoint while the workers begin the next step, and the last before it ends.

    A failure is raised by the next ``write``, or at the end.
    """

    def __init__(self, write: Callable[[Checkpoint], None]) -> None:
        self._write = write
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._pending: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._thread.shutdown()
        if failure is None:
            self.wait()

    def write(self, checkpoint: Checkpoint) -> None:
        """At once if it is small, or has scratch, which the next step may change."""
        self.wait()
        if checkpoint.scratch or checkpoint.model.emissions.n_components < _FEWEST_WRITTEN_ASIDE:
            self._write(checkpoint)
        else:
            self._pending = self._thread.submit(self._write, checkpoint)

    def wait(self) -> None:
        """Until all that was given is written."""
        pending, self._pending = self._pending, None
        if pending:
            pending.result()


def read_checkpoint(location: str) -> Checkpoint | None:
    """The checkpoint, if there is one."""
    if not locations.exists(location):
        return None
    try:
        with np.load(io.BytesIO(locations.read_bytes(location)), allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(arrays.pop(_HEADER).tobytes())
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError) as error:
        remedy = "Remove this file to train from the start."
        raise InputError("the checkpoint is damaged", file=location, remedy=remedy) from error
    if (number := header.pop("format")) > FORMAT:
        raise InputError(
            "a later version of dhmm wrote this", file=location, remedy="Upgrade dhmm."
        )
    model = unpack_model(header["model"], arrays)
    if number == 1:
        return Checkpoint(**header | _from_format_1(model))
    return Checkpoint(**header | {"model": model, "scratch": unpack(header["scratch"], arrays)})


def _from_format_1(model: Model) -> dict[str, Any]:
    """It kept scratch among the parts, under names with an underscore, and bare speakers' names."""
    given: dict[str, Any] = model.parts
    scratch = {name[1:]: value for name, value in given.items() if name.startswith("_")}
    parts = {name: value for name, value in given.items() if not name.startswith("_")}
    if "held_out" in parts:
        parts["held_out"] = HeldOut(parts["held_out"])
    return {"model": replace(model, parts=parts), "scratch": scratch}
