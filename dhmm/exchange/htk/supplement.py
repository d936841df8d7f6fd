"""``dhmm.json``: what an exported model has beyond HTK's files, so that importing loses nothing."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from dhmm import locations
from dhmm.errors import InputError
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Kind
from dhmm.locations import Location
from dhmm.models.model import Decoding, Step, Transform
from dhmm.models.storage import unpack_model
from dhmm.persistence import pack, persistent

FORMAT = 1
NAME = "dhmm.json"
#: Parts that hold only while the units keep their numbers.
BY_UNIT = ("phone_bigram", "phone_durations")


@persistent("htk_supplement")
@dataclass(frozen=True, eq=False)
class Supplement:
    """Nothing here refers to a state, so it still holds after HTK has trained or tied them."""

    front_end: FrontEnd
    transforms: tuple[Transform, ...]
    width: int
    kind: Kind
    units: tuple[str, ...]
    words: tuple[str, ...]
    marked: bool
    pause: float
    edge_pause: float
    decoding: Decoding
    history: tuple[Step, ...]
    parts: dict[str, Any]


def supplement_text(supplement: Supplement) -> str:
    """JSON, in which an array is its type, its shape and its bytes in Base64."""
    tree, arrays, _ = pack(supplement)
    encoded = {
        name: [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]
        for name, array in arrays.items()
    }
    return json.dumps({"format": FORMAT, "supplement": tree, "arrays": encoded}) + "\n"


def read_supplement(location: Location) -> Supplement:
    """Read what this or an earlier release wrote."""
    content = locations.read_bytes(location)
    try:
        fields = json.loads(content)
        if fields["format"] > FORMAT:
            raise InputError("a later version of dhmm wrote this", remedy="Upgrade dhmm.")
        arrays = {
            name: np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()
            for name, (kind, shape, data) in fields["arrays"].items()
        }
        supplement: object = unpack_model(fields["supplement"], arrays)
        if not isinstance(supplement, Supplement):
            raise TypeError("it is not a supplement to HTK's models")
    except InputError as error:
        raise InputError(error.cause, file=location, remedy=error.remedy) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it is cut off or damaged ({error})"
        raise InputError(cause, file=location, remedy="Export the model again.") from None
    return supplement
