"""Base frames from feature files, in place of the analysis of audio."""

import math
import warnings

from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.corpus.feature_files import KALDI_FRAME_SHIFT, FeatureInfo, load_features, probe_features
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.extraction.deriving import derive_store
from dhmm.frontend.external import External
from dhmm.frontend.htk import Htk
from dhmm.frontend.qualifiers import parse_kind, qualify
from dhmm.frontend.settings import FrontEnd
from dhmm.locations import Location
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.store.store import Store


def front_end_for_features(front_end: FrontEnd, utterance: Utterance) -> FrontEnd:
    """The front end for a corpus of feature files like this utterance's.

    One that is not yet settled takes the files' static coefficients as its base frames, and makes
    its own deltas. Any other stays as it is but for an assumed shift, and the files must suit it.
    """
    analysis = front_end.analysis
    if _is_settled(front_end):
        return _with_stated_shift(front_end, utterance.frame_shift)
    _, _, width, shift, kind = probe_features(utterance)
    if not width:
        raise InputError("there are no frames", file=utterance.audio, remedy="Make them again.")
    deltas = front_end.deltas
    if kind is None:  # An archive records no shift, but its folder can, or else a recipe.
        if utterance.frame_shift is None and isinstance(analysis, External):
            shift = analysis.frame_shift
    elif "N" in kind.qualifiers:  # The static energy is gone, so its deltas cannot be made again.
        deltas = 0
    elif static := kind.static_width(width):
        width, kind = static, kind.without("DAT")
    analysis = External(values=width, kind=kind and str(kind), frame_shift=shift)
    return replace(front_end, analysis=analysis, deltas=deltas, prior=None)


def store_of_features(
    store: Store, front_end: FrontEnd, engine: Engine, location: Location
) -> Store:
    """A store of feature files under a front end, just as the files themselves would be."""
    own = store.front_end
    if not _is_settled(front_end):
        deltas = front_end.deltas if "_N" not in str(getattr(own.analysis, "kind", "")) else 0
        front_end = replace(front_end, analysis=own.analysis, deltas=deltas, prior=None)
    elif isinstance(own.analysis, External) and own.analysis.kind is None:
        front_end = _with_stated_shift(front_end, own.frame_shift)
    if own.stores_like(front_end):
        return store.with_front_end(front_end)
    return derive_store(store, _convert, (own, front_end), engine, location, front_end=front_end)


def _is_settled(front_end: FrontEnd) -> bool:
    if isinstance(front_end.analysis, External):
        return bool(front_end.analysis.values)
    return isinstance(front_end.analysis, Htk) or front_end.sample_rate is not None


def _with_stated_shift(front_end: FrontEnd, stated: float | None) -> FrontEnd:
    """Kaldi's default shift in a model may be a mere assumption, so the features' own prevails."""
    analysis = front_end.analysis
    is_kaldi = isinstance(analysis, External) and analysis.kind is None
    if not is_kaldi or analysis.frame_shift != KALDI_FRAME_SHIFT:
        return front_end
    if stated is None or stated == KALDI_FRAME_SHIFT:
        return front_end
    message = (
        f"the features' frame shift is {stated:g} s, and the model records {KALDI_FRAME_SHIFT:g} "
        "s, which dhmm 0.1 assumed for all of Kaldi's features. Times follow the features. If the "
        "model was trained on such features, train it again to record their shift; if not, give "
        "features made as those for training were."
    )
    warnings.warn(message, DhmmWarning, stacklevel=1)
    return replace(front_end, analysis=replace(analysis, frame_shift=stated))


def _convert(partition: Partition, shared: tuple[FrontEnd, FrontEnd]) -> Batch:
    (own, wanted), batch = shared, partition.read()
    kind = getattr(own.analysis, "kind", None)
    info = FeatureInfo(range(0), 0, own.base_width, own.frame_shift, kind and parse_kind(kind))
    try:
        frames = [
            _converted(batch.frames_of(row), info, wanted, utterance)
            for row, utterance in enumerate(batch.utterances)
        ]
    except InputError as error:
        raise InputError(error.cause, file=partition.store, remedy=error.remedy) from None
    return Batch.of(frames, batch.utterances)


def base_frames_of_features(front_end: FrontEnd, utterance: Utterance) -> Array:
    """An utterance's feature file as float32 ``[T, base_width]``, converted as HTK would."""
    frames, info = load_features(utterance)
    if not len(frames):
        return frames.reshape(0, front_end.base_width)
    try:
        return _converted(frames, info, front_end, utterance)
    except InputError as error:
        raise InputError(error.cause, file=utterance.audio, remedy=error.remedy) from None


def _converted(
    frames: Array, info: FeatureInfo, front_end: FrontEnd, utterance: Utterance
) -> Array:
    analysis = front_end.analysis
    remedy = "Give features made as those for training were, or the audio."
    is_stated = info.kind or utterance.frame_shift
    if is_stated and not math.isclose(info.frame_shift, analysis.frame_shift, rel_tol=1e-3):
        cause = f"the frame shift is {info.frame_shift:g} s, not {analysis.frame_shift:g} s"
        raise InputError(cause, remedy=remedy)
    if not isinstance(analysis, Htk | External):
        raise InputError("these are features, and the model analyses audio itself", remedy=remedy)
    if info.kind and analysis.kind:
        wanted = parse_kind(analysis.kind)
        if front_end.normalise == "utterance" and front_end.prior is None:  # The mean goes anyway.
            wanted = wanted._replace(qualifiers=wanted.qualifiers | info.kind.qualifiers & {"Z"})
        frames = qualify(frames, info.kind, wanted, analysis.delta_windows)
    if frames.shape[1] != analysis.width:
        cause = f"a frame has {frames.shape[1]} values, not {analysis.width}"
        raise InputError(cause, remedy=remedy)
    return frames
