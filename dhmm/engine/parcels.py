"""How a call's function and shared value reach the workers.

They cross the scheduler pickled, so that it neither inspects nor imports them. Large arrays lie
beside the pickle, which spares every process a copy. What outlasts a call, such as a lexicon,
travels in a parcel of its own, once; its class says so with ``LASTING``, and it has a ``digest``.
"""

import io
import pickle
import threading
import uuid
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from dhmm.engine.ledger import pickled_size
from dhmm.version import VERSION

_FEWEST_BYTES_APART = 1 << 18  # Less is quicker to copy than to keep track of.
_ALIGNMENT = 16  # What NumPy gives its own arrays.


@dataclass(frozen=True, repr=False)
class Parcel:
    """A pickled value, and the topic on which the client listens."""

    token: str
    version: str
    topic: str
    content: bytes
    buffers: list[np.ndarray]  #: The bytes of its large arrays.

    def __sizeof__(self) -> int:
        return len(self.content) + sum(buffer.nbytes for buffer in self.buffers)


class _Packer(cloudpickle.Pickler):
    """Leaves a name in the place of each value for which ``is_apart`` holds."""

    def __init__(self, file: io.BytesIO, is_apart: Callable[[Any], bool]) -> None:
        self.buffers: list[np.ndarray] = []
        self._is_apart = is_apart
        # A bound method here would make a cycle, which would keep the arrays until a collection.
        super().__init__(file, protocol=5, buffer_callback=_keeping_large(self.buffers))

    def reducer_override(self, value: Any) -> Any:
        if getattr(type(value), "LASTING", False) and self._is_apart(value):
            return _lasting_value, (value.digest,)
        return super().reducer_override(value)


def _keeping_large(buffers: list[np.ndarray]) -> Callable[[pickle.PickleBuffer], bool]:
    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _FEWEST_BYTES_APART:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    return is_small


def packed(value: Any, topic: str, sent: Container[str] = ()) -> tuple[Parcel, dict[str, Any]]:
    """A call's parcel, and by their digests the lasting values that were left out of it.

    Those that have been ``sent`` are known to be large.
    """
    lasting: dict[str, Any] = {}

    def is_apart(part: Any) -> bool:
        if is_large := part.digest in sent or pickled_size(part) >= _FEWEST_BYTES_APART:
            lasting[part.digest] = part
        return is_large

    return _parcel(uuid.uuid4().hex, value, topic, is_apart), lasting


def packed_whole(lasting: Any, topic: str) -> Parcel:
    """The parcel of a lasting value."""
    return _parcel(lasting.digest, lasting, topic, lambda _: False)


def _parcel(token: str, value: Any, topic: str, is_apart: Callable[[Any], bool]) -> Parcel:
    content = io.BytesIO()
    packer = _Packer(content, is_apart)
    packer.dump(value)
    return Parcel(token, VERSION, topic, content.getvalue(), packer.buffers)


_opening = threading.Lock()
_opened: dict[str, tuple[Any, list[np.ndarray]]] = {}


def opened(parcel: Parcel, lasting: Sequence[Parcel]) -> Any:
    """A call's value. A worker keeps the latest, so each is unpickled once."""
    with _opening:
        for token in _opened.keys() - {each.token for each in (parcel, *lasting)}:
            del _opened[token]
        for each in (*lasting, parcel):
            if each.token not in _opened:
                buffers = [_aligned(buffer) for buffer in each.buffers]
                _opened[each.token] = pickle.loads(each.content, buffers=buffers), buffers
            # Dask keeps the parcel too, and is to keep the same bytes instead of a copy.
            each.buffers[:] = _opened[each.token][1]
        return _opened[parcel.token][0]


def _lasting_value(digest: str) -> Any:
    return _opened[digest][0]


def _aligned(buffer: np.ndarray) -> np.ndarray:
    """Dask leaves arrays wherever they lay in its message, and kernels take only aligned ones."""
    return (
        buffer if buffer.flags.owndata and buffer.ctypes.data % _ALIGNMENT == 0 else buffer.copy()
    )
