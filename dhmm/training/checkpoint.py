"""Where a run stands, as one file that is replaced at a stroke: an ``.npz`` with no pickle."""

import io
import json
import zipfile
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dhmm import locations
from dhmm.errors import InputError
from dhmm.models.model import Model
from dhmm.models.storage import unpack_model
from dhmm.persistence import pack, unpack
from dhmm.training.stages.hold_out import HeldOut

FORMAT = 2
_HEADER = ".header"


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
    content = io.BytesIO()
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    np.savez(content, **arrays)  # type: ignore[arg-type]
    locations.write_bytes(location, content.getvalue(), durable=True)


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
        raise InputError("a later dhmm wrote this", file=location, remedy="Upgrade dhmm.")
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
