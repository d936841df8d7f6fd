"""Where a run stands, as one file that is replaced at a stroke: an ``.npz`` with no pickle."""

import io
import json
import zipfile
from typing import Any, NamedTuple

import numpy as np

from dhmm import locations
from dhmm.errors import InputError
from dhmm.models.model import Model
from dhmm.models.storage import unpack_model
from dhmm.persistence import pack

FORMAT = 1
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


def write_checkpoint(location: str, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint. If this fails or is killed, the last one stays."""
    tree, arrays, _ = pack(checkpoint.model)
    header = json.dumps({"format": FORMAT} | checkpoint._asdict() | {"model": tree})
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
    if header.pop("format") > FORMAT:
        raise InputError("a later dhmm wrote this", file=location, remedy="Upgrade dhmm.")
    return Checkpoint(**header | {"model": unpack_model(header["model"], arrays)})
