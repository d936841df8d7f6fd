"""Frames that HTK or Kaldi computed, read where audio would be analysed."""

from typing import NamedTuple

from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.htk_parameters import Kind, read_header, read_parameters
from dhmm.formats.kaldi_archives import read_matrix

#: An archive does not record its frame shift. Unless its folder does, it is Kaldi's default.
KALDI_FRAME_SHIFT = 0.01
#: The rows by which Kaldi lets a range pass the end of a matrix: its scripts work ranges out from
#: times, which the last window does not reach.
_KALDI_ROWS_PAST_END = 3


class FeatureInfo(NamedTuple):
    """What a header says. ``rows`` are the utterance's frames among the file's ``n_frames``."""

    rows: range
    n_frames: int
    width: int
    frame_shift: float
    kind: Kind | None


def probe_features(utterance: Utterance) -> FeatureInfo:
    """Describe an utterance's features without reading them."""
    if utterance.archive_offset is None:
        n_frames, width, shift, kind, _ = read_header(utterance.audio)
        return _info(utterance, (n_frames, width), shift, kind.without("CK"))
    shape = read_matrix(utterance.audio, utterance.archive_offset, shape_only=True).shape
    return _info(utterance, shape, utterance.frame_shift or KALDI_FRAME_SHIFT, None)


def load_features(utterance: Utterance) -> tuple[Array, FeatureInfo]:
    """An utterance's frames as the file has them: float32 ``[T, width]``."""
    kind: Kind | None
    if utterance.archive_offset is None:
        frames, shift, kind = read_parameters(utterance.audio)
    else:
        frames = read_matrix(utterance.audio, utterance.archive_offset)
        shift, kind = utterance.frame_shift or KALDI_FRAME_SHIFT, None
    info = _info(utterance, frames.shape, shift, kind)
    return frames[info.rows.start : info.rows.stop], info


def with_rows(utterance: Utterance, first: int, last: int) -> Utterance:
    """The part of a file from one frame to another, both included."""
    info, stop = probe_features(utterance), last + 1
    forgiven = 0 if utterance.archive_offset is None else _KALDI_ROWS_PAST_END
    if first < info.n_frames < stop <= info.n_frames + forgiven:
        stop = info.n_frames
    return replace(utterance, start=first * info.frame_shift, end=stop * info.frame_shift)


def _info(
    utterance: Utterance, shape: tuple[int, ...], shift: float, kind: Kind | None
) -> FeatureInfo:
    n_frames, width = shape
    first = round(utterance.start / shift)
    stop = n_frames if utterance.end is None else round(utterance.end / shift)
    if not first <= stop <= n_frames:
        cause = f"frames {first} to {stop - 1} are wanted, and there are {n_frames}"
        raise InputError(cause, file=utterance.audio, remedy="Correct the range in the list.")
    return FeatureInfo(range(first, stop), n_frames, width, shift, kind)
