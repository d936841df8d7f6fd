"""A store's frames as HTK's parameter files or Kaldi's archives, written by the workers."""

from typing import NamedTuple

from dhmm import locations, progress
from dhmm.corpus.feature_files import KALDI_FRAME_SHIFT, probe_features
from dhmm.corpus.reading import Corpus
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.exchange import kaldi
from dhmm.exchange.htk import labels
from dhmm.exchange.htk.exporting import kind_of
from dhmm.formats.htk_config import Config
from dhmm.formats.htk_parameters import Kind, Parameters, parameter_bytes
from dhmm.formats.kaldi_archives import entry_bytes
from dhmm.formats.names import safe_relative_path
from dhmm.frontend.external import External
from dhmm.frontend.htk_settings import analysis_of, sample_rate_of
from dhmm.frontend.qualifiers import parse_kind
from dhmm.frontend.settings import FrontEnd
from dhmm.models.model import Model
from dhmm.store.batch import Batch, speaker_of
from dhmm.store.partition import Partition
from dhmm.store.store import Store

_EXTENSIONS = {"MFCC": "mfc", "FBANK": "fbk", "PLP": "plp"}


class Destination(NamedTuple):
    """Kaldi's archives if there is no HTK ``kind``. A ``model`` makes the frames its own."""

    folder: str
    kind: Kind | None
    model: Model | None = None
    compressed: bool = False
    checksum: bool = False


def configured_front_end(settings: Config, files: tuple[str, ...]) -> FrontEnd:
    """What HCopy computes under the settings that were read from these files."""
    if not settings.text("TARGETKIND"):
        remedy = "Add a line such as: TARGETKIND = MFCC_0_D_A"
        raise InputError("no TARGETKIND is set", file=", ".join(files), remedy=remedy)
    if Kind.parse(settings.text("TARGETKIND")) is None:
        raise settings.error("TARGETKIND", "is not a parameter kind", "Write it as MFCC_0_D_A.")
    analysis = analysis_of(settings, parse_kind(settings.text("TARGETKIND")))
    rate = sample_rate_of(settings)
    return FrontEnd(analysis=analysis, sample_rate=rate, normalise="none", deltas=0)


def unchanged_front_end(corpus: Corpus | Store) -> FrontEnd | None:
    """Feature files keep all their values, deltas included. None for audio or a store."""
    for utterance in () if isinstance(corpus, Store) else corpus.utterances:
        if not utterance.is_features:
            break
        try:
            _, _, width, shift, kind = probe_features(utterance)
        except InputError:  # Building the store reports it.
            continue
        if width:
            analysis = External(values=width, kind=kind and str(kind), frame_shift=shift)
            return FrontEnd(analysis=analysis, normalise="none", deltas=0)
    return None


def htk_kind(store: Store, model: Model | None) -> Kind:
    """What HTK calls the frames that a model scores, or else those that are stored."""
    if model:
        return kind_of(model)
    own = store.manifest.front_end
    return parse_kind(getattr(own and own.analysis, "kind", None) or "USER")


def export_store(store: Store, engine: Engine, to: Destination) -> dict[str, str]:
    """Write the frames, and give the text of each list and table that goes with them."""
    engine.require_visible(to.folder)
    own = store.manifest.front_end
    frame_shift = own.frame_shift if own else KALDI_FRAME_SHIFT
    utterances = list(store.utterances())
    if to.kind:
        names = labels.logical_names(each.id for each in utterances)
        labels.warn_of_unreadable(to.folder)
    else:
        names = kaldi.sortable_ids(utterances)
    lines: dict[str, str] = {}
    numbered = list(enumerate(store.partitions, 1))
    with progress.bar("Writing features", len(numbered)) as bar:
        for part in engine.map(_write, numbered, (to, frame_shift, names), name="export"):
            lines |= part
            bar.advance()
    utterances.sort(key=lambda each: names[each.id])
    listing = "".join(lines[each.id] for each in utterances)
    if to.kind is None:
        return {"feats.scp": listing} | kaldi.tables(utterances, names, frame_shift)
    speakers = (f"{labels.escaped(each.id)} {speaker_of(each)}\n" for each in utterances)
    files = {"features.scp": listing, "utt2spk": "".join(speakers)}
    return files | labels.corpus_label_files(utterances, names)


def _write(
    numbered: tuple[int, Partition], shared: tuple[Destination, float, dict[str, str]]
) -> dict[str, str]:
    """Each utterance's line in the list, by its id."""
    (number, partition), (to, frame_shift, names) = numbered, shared
    batch = to.model.features(partition.read()) if to.model else partition.read()
    if to.kind is None:
        return _write_archive(batch, locations.join(to.folder, f"feats.{number}.ark"), names)
    ending, lines = _EXTENSIONS.get(to.kind.base, "htk"), {}
    for row, utterance in enumerate(batch.utterances):
        path = safe_relative_path(labels.escaped(utterance.id))
        file = locations.join(to.folder, "features", f"{path}.{ending}")
        parameters = Parameters(batch.frames_of(row), frame_shift, to.kind)
        content = parameter_bytes(parameters, compressed=to.compressed, checksum=to.checksum)
        locations.write_bytes(file, content)
        lines[utterance.id] = labels.script_line(f"{names[utterance.id]}.{ending}", file)
    return lines


def _write_archive(batch: Batch, file: str, names: dict[str, str]) -> dict[str, str]:
    content, lines = bytearray(), {}
    for row, utterance in sorted(enumerate(batch.utterances), key=lambda pair: names[pair[1].id]):
        name = names[utterance.id]
        entry, offset = entry_bytes(name, batch.frames_of(row))
        lines[utterance.id] = f"{name} {file}:{len(content) + offset}\n"
        content += entry
    locations.write_bytes(file, bytes(content))
    return lines
