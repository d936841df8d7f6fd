"""HTK parameter files: a 12-byte header, then frames, perhaps compressed and checksummed."""

import struct
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats.htk_text import TICKS_PER_SECOND
from dhmm.locations import Location, details, read_bytes

BASE_KINDS = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
HEADER_BYTES = 12
_QUALIFIER_BITS = {letter: 64 << place for place, letter in enumerate("ENDACZK0VT")}
_CHECKSUM_MODULUS = 36897
_LARGEST_SHORT = 32767


class Kind(NamedTuple):
    """A parameter kind, such as ``MFCC_0_D_A``: a base and its qualifiers' letters."""

    base: str
    qualifiers: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, text: str) -> "Kind | None":
        """The kind with this name, or ``None`` if there is none."""
        base, *letters = text.upper().split("_")
        known = base in BASE_KINDS and set(letters) <= set(_QUALIFIER_BITS)
        return cls(base, frozenset(letters)) if known else None

    def __str__(self) -> str:
        return "_".join([self.base, *(q for q in "EDNATCKZ0V" if q in self.qualifiers)])

    @property
    def code(self) -> int:
        """The kind as a header holds it."""
        return BASE_KINDS.index(self.base) + sum(_QUALIFIER_BITS[q] for q in self.qualifiers)

    @property
    def deltas(self) -> int:
        """How many orders of differences follow the static coefficients."""
        return len(self.qualifiers & set("DAT"))

    def without(self, letters: str) -> "Kind":
        """This kind less some qualifiers."""
        return Kind(self.base, self.qualifiers - set(letters))

    def static_width(self, width: int) -> int | None:
        """How many static coefficients, a suppressed energy included, make ``width`` in all."""
        static, rest = divmod(width + ("N" in self.qualifiers), 1 + self.deltas)
        return None if rest else static


class Header(NamedTuple):
    """What a parameter file says of itself. ``order`` is NumPy's mark of the byte order."""

    n_frames: int
    width: int
    frame_shift: float
    kind: Kind
    order: str


class Parameters(NamedTuple):
    """Frames ``[T, D]``, their shift in seconds, and their kind without ``_C`` and ``_K``."""

    frames: Array
    frame_shift: float
    kind: Kind


def parse_header(start: bytes, size: int, location: Location) -> Header:
    """The header at the start of a file of ``size`` bytes, in the byte order that fits that."""
    if len(start) < HEADER_BYTES:
        cause = f"the file ends at byte {len(start)}, inside the 12-byte HTK header"
        raise InputError(cause, file=location, remedy="It is cut off: make it again.")
    complaint = None
    for order in "><":
        count, ticks, row_bytes, code = struct.unpack_from(f"{order}iiHH", start)
        if count < 0 or ticks <= 0 or row_bytes == 0 or code % 64 >= len(BASE_KINDS):
            continue
        letters = frozenset(letter for letter, bit in _QUALIFIER_BITS.items() if code & bit)
        kind = Kind(BASE_KINDS[code % 64], letters)
        needed = HEADER_BYTES + count * row_bytes + 2 * ("K" in letters)
        n_frames = count - 4 * ("C" in letters)  # The scales and offsets count as four frames.
        if needed != size or n_frames < 0:
            complaint = complaint or (
                f"the header claims {n_frames} frames of {kind}, ending at byte {needed}, "
                f"and the file ends at byte {size}"
            )
            continue
        if kind.base in ("WAVEFORM", "DISCRETE") or "V" in letters:
            remedy = "Give real-valued features, such as MFCC or FBANK, or audio as WAV."
            raise InputError(f"it holds {kind}, not features", file=location, remedy=remedy)
        width, rest = divmod(row_bytes, 2 if "C" in letters or kind.base == "IREFC" else 4)
        if not rest:
            return Header(n_frames, width, ticks / TICKS_PER_SECOND, kind, order)
    cause = complaint or "the first 12 bytes are not an HTK header"
    raise InputError(cause, file=location, remedy="It is cut off, or is not an HTK feature file.")


def read_header(location: Location) -> Header:
    """The header of a parameter file, checked against the file's size."""
    found = details(location)
    if found.get("type") != "file":
        remedy = "Check the path. In a list, it may start from the list's folder."
        raise InputError("no such feature file", file=location, remedy=remedy)
    return parse_header(read_bytes(location, first=HEADER_BYTES), found["size"], location)


def read_parameters(location: Location) -> Parameters:
    """Read a parameter file of either byte order, and check its checksum if it has one."""
    content = read_bytes(location)
    n_frames, width, frame_shift, kind, order = parse_header(content, len(content), location)
    body = content[HEADER_BYTES:]
    if "K" in kind.qualifiers:
        body, stored = body[:-2], struct.unpack(f"{order}H", body[-2:])[0]
        if stored != (computed := _checksum(body, order)):
            cause = f"the checksum at byte {len(content) - 2} is {stored}; the data give {computed}"
            raise InputError(cause, file=location, remedy="The file is damaged: make it again.")
    with np.errstate(all="ignore"):
        if "C" in kind.qualifiers:
            scale, offset = np.frombuffer(body, f"{order}f4", 2 * width).reshape(2, width)
            shorts = np.frombuffer(body[8 * width :], f"{order}i2").reshape(n_frames, width)
            frames = (shorts + offset) / scale
        elif kind.base == "IREFC":
            frames = np.frombuffer(body, f"{order}i2") / _LARGEST_SHORT
        else:
            frames = np.frombuffer(body, f"{order}f4")
        frames = frames.astype(np.float32).reshape(n_frames, width)
    if not np.isfinite(frames).all():
        frame = np.argwhere(~np.isfinite(frames))[0, 0]
        cause = f"frame {frame} holds a value that is not finite"
        raise InputError(cause, file=location, remedy="Make the file again.")
    return Parameters(frames, frame_shift, kind.without("CK"))


def _checksum(body: bytes, order: str) -> int:
    """The 16-bit words, read as the digits of one number, modulo 36897."""
    digits = np.frombuffer(body, f"{order}u2").astype(">u2").tobytes()
    return int.from_bytes(digits, "big") % _CHECKSUM_MODULUS


def parameter_bytes(
    parameters: Parameters, *, compressed: bool = False, checksum: bool = False
) -> bytes:
    """A big-endian parameter file. Compression keeps 16 bits of each coefficient's range."""
    frames, frame_shift, kind = parameters
    n_frames, width = frames.shape
    row_bytes = width * (2 if compressed else 4)
    if row_bytes > _LARGEST_SHORT:
        raise InputError(f"HTK cannot hold frames of {width} values", remedy="Export to Kaldi.")
    if compressed:
        low, high = (frames.min(0), frames.max(0)) if n_frames else np.zeros((2, width))
        span = np.maximum(high - low, 1e-3 * np.maximum(np.abs(high), 1e-6))
        scale = (2 * _LARGEST_SHORT / span).astype(">f4")
        offset = ((high + low) / 2 * scale).astype(">f4")
        shorts = np.rint(frames.astype(float) * scale - offset)
        shorts = shorts.clip(-_LARGEST_SHORT, _LARGEST_SHORT).astype(">i2")
        body = scale.tobytes() + offset.tobytes() + shorts.tobytes()
    else:
        body = frames.astype(">f4").tobytes()
    code = Kind(kind.base, kind.qualifiers | set("C" * compressed + "K" * checksum)).code
    ticks = round(frame_shift * TICKS_PER_SECOND)
    header = struct.pack(">iiHH", n_frames + 4 * compressed, ticks, row_bytes, code)
    return header + body + (struct.pack(">H", _checksum(body, ">")) if checksum else b"")
