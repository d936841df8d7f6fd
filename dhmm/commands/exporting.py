"""Turn dhmm's models, features and labels into HTK's and Kaldi's files, or a model into a ZIP."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.importing import Converted, resolved, write_files
from dhmm.commands.printing import skipped_lines, table
from dhmm.commands.train import open_corpus
from dhmm.corpus.source import parent
from dhmm.engine import open_engine
from dhmm.errors import InputError, Skipped
from dhmm.exchange.features import (
    Destination,
    configured_front_end,
    export_store,
    htk_kind,
    unchanged_front_end,
)
from dhmm.exchange.htk.exporting import htk_files, kind_of, unused_by_htk
from dhmm.exchange.htk.labels import recordings_mlf
from dhmm.exchange.kinds import kind_to_export
from dhmm.extraction import store_for
from dhmm.formats.htk_config import read_config
from dhmm.formats.htk_dictionary import htk_dictionary_text
from dhmm.formats.lexicon import read_lexicon
from dhmm.jobs.claim import claim, command_of
from dhmm.locations import Location
from dhmm.models.built_in import resolve_model
from dhmm.models.storage import load_model, save_shared_model
from dhmm.scoring.transcripts import read_side


class ExportedModel(msgspec.Struct, frozen=True, kw_only=True):
    """A model that ``export`` wrote for HTK.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    kind : str
        HTK's parameter kind. If it is USER, HTK needs features that dhmm has exported.
    unused_by_htk : tuple of str
        What only ``dhmm.json`` keeps, for a later import.
    left_out : tuple of str
        What was named in ``without``.
    """

    out: str
    files: tuple[str, ...]
    kind: str
    unused_by_htk: tuple[str, ...]
    left_out: tuple[str, ...]

    def __str__(self) -> str:
        user = "; make them with: dhmm export CORPUS OUT --model MODEL" * (self.kind == "USER")
        rows = {
            "written": f"{', '.join(self.files)} in {self.out}",
            "features": self.kind + user,
            "dhmm.json": self.unused_by_htk
            and f"keeps what HTK does not use: {', '.join(self.unused_by_htk)}",
            "left out": ", ".join(self.left_out),
        }
        return "\n".join(table(rows))


class SharedModel(msgspec.Struct, frozen=True, kw_only=True):
    """A model that ``export`` wrote as one file, which every command takes.

    Attributes
    ----------
    out : str
        The file.
    size : int
        Its size in bytes.
    """

    out: str
    size: int

    def __str__(self) -> str:
        rows = {
            "written": f"{self.out}, {self.size / 1e6:.1f} MB",
            "left out": "paths and utterance ids",
        }
        return "\n".join(table(rows))


class ExportedFeatures(msgspec.Struct, frozen=True, kw_only=True):
    """Features that ``export`` wrote.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        The files that list and label the features.
    utterances, frames : int
        How many were written.
    kind : str or None
        HTK's parameter kind. Kaldi's features have none.
    skipped : tuple of Skipped
        The utterances that could not be read.
    """

    out: str
    files: tuple[str, ...]
    utterances: int
    frames: int
    kind: str | None
    skipped: tuple[Skipped, ...]

    def __str__(self) -> str:
        rows = {
            "exported": f"{self.utterances:,} utterances, {self.frames:,} frames",
            "kind": self.kind,
            "written": f"{', '.join(self.files)} in {self.out}",
        }
        return "\n".join([*table(rows), *skipped_lines(self.skipped)])


@documented
def export(
    source: Location,
    out: Location,
    *,
    to: Literal["htk", "kaldi"] = "htk",
    without: str | Sequence[str] = (),
    model: Location | None = None,
    config: Location | Sequence[Location] = (),
    compress: bool = False,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> ExportedModel | SharedModel | ExportedFeatures | Converted:
    """Write a model, features, labels or a lexicon in HTK's formats, or features in Kaldi's.

    Parameters
    ----------
    source : path or URL
        A model becomes HTK's model files, and a corpus or a store becomes features. The output of
        ``decode`` or ``align`` becomes MLFs, and a lexicon an HTK dictionary.
    out : path or URL
        The folder for the results. If it ends in ``.zip``, a model becomes that one file instead,
        for others who use dhmm. It holds no paths or utterance ids.
    to : {"htk", "kaldi"}
        Whose formats to write. Only features can be written for Kaldi.
    without : str or list of str
        What to leave out of a model because HTK cannot hold it, such as ``"adaptation"``. A model
        that has such a thing is refused unless it is named.
    model : path or URL, optional
        Write the features that this model scores. The default is the static features that a store
        holds.
    config : path or list of paths
        Write the features that these configuration files of HCopy describe.
    compress : bool
        Write HTK's features with 16 bits for each value.

    Returns
    -------
    ExportedModel, SharedModel, ExportedFeatures or Converted
        What was written, by the kind of ``source``.

    Examples
    --------
    >>> dhmm.export("demo/lexicon.txt", "for-htk").files
    ('dict',)
    """
    source, configs = resolve_model(source), resolved(config)
    without = (without,) if isinstance(without, str) else tuple(without)
    if to not in ("htk", "kaldi"):
        raise InputError(f"dhmm exports to htk or kaldi, not {to!r}")
    what = kind_to_export(source)
    if what == "model" and os.fspath(out).lower().endswith(".zip"):
        if to != "htk" or without or model or configs or compress:
            cause = "--to, --without, --model, --config and --compress are not for a .zip"
            raise InputError(cause, file=out, remedy="Leave them out, or name a folder.")
        return _shared(source, locations.resolve(out), overwrite=overwrite)
    if without and what != "model":
        raise InputError("--without is for a model, which this is not", file=source)
    if what != "features":
        if to == "kaldi" or model or configs or compress:
            cause = "--to kaldi, --model, --config and --compress are for a corpus or a store"
            raise InputError(cause, file=source, remedy=f"This {what} is exported to HTK.")
        return _texts(what, source, out, without, overwrite=overwrite)
    if model is not None and configs:
        raise InputError("--model and --config exclude one another", remedy="Give one of them.")
    if compress and to == "kaldi":
        raise InputError("--compress is for HTK's files", remedy="Use Kaldi's copy-feats.")
    loaded, settings = None if model is None else load_model(model), read_config(*configs)
    job = {"source": source, "to": to, "model": model and resolve_model(model)}
    job |= {"config": configs, "pattern": pattern, "channel": channel}  # type: ignore[dict-item]
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        corpus = open_corpus(source, pattern=pattern, channel=channel)
        front_end = (
            configured_front_end(settings, configs) if configs else unchanged_front_end(corpus)
        )
        with claim(out, "export", job, overwrite=overwrite) as claimed:
            front_end = loaded.front_end if loaded else front_end
            store = store_for(corpus, front_end, engine, claimed.store)
            destination = Destination(
                claimed.location,
                None if to == "kaldi" else htk_kind(store, loaded),
                loaded,
                compressed=compress or settings.flag("SAVECOMPRESSED", False),
                checksum=settings.flag("SAVEWITHCRC", True),
            )
            files = export_store(store, engine, destination)
            claimed.check()
            for name, text in files.items():
                content = text.encode(errors="surrogateescape")
                locations.write_bytes(locations.join(claimed.location, name), content)
            claimed.finish()
    return ExportedFeatures(
        out=claimed.location,
        files=tuple(files),
        utterances=store.n_utterances,
        frames=store.n_frames,
        kind=destination.kind and str(destination.kind),
        skipped=store.skipped,
    )


def _shared(source: str, out: str, *, overwrite: bool) -> SharedModel:
    if locations.is_folder(out):
        raise InputError("this is a folder", file=out, remedy="Name a file, such as model.zip.")
    if locations.exists(out) and not overwrite:
        raise InputError("this file exists", file=out, remedy="Name another, or pass --overwrite.")
    save_shared_model(load_model(source), out)
    return SharedModel(out=out, size=locations.details(out)["size"])


def _texts(
    what: str, source: str, out: Location, without: tuple[str, ...], *, overwrite: bool
) -> ExportedModel | Converted:
    def write(files: dict[str, str]) -> dict[str, Any]:
        job = {"source": source, "without": without}
        folder = write_files(out, "export", job, files, overwrite=overwrite)
        return {"out": folder, "files": tuple(files)}

    if what == "model":
        model = load_model(source)
        try:
            files = htk_files(model, without=without)
        except InputError as error:
            raise InputError(error.cause, file=source, remedy=error.remedy) from None
        kind, unused = str(kind_of(model)), unused_by_htk(model)
        return ExportedModel(**write(files), kind=kind, unused_by_htk=unused, left_out=without)
    if what == "lexicon":
        entries = read_lexicon(source, keep_short_pause=True)
        files = {"dict": htk_dictionary_text(entries)}
        return Converted(**write(files), count=len(entries), of="pronunciations")
    recognised = command_of(source if locations.is_folder(source) else parent(source)) == "decode"
    levels = read_side(source).levels
    files = {}
    for level, found in levels.items():
        recordings = {
            name: zip(each.channels or (), each.times or (), strict=True)
            for name, each in found.items()
        }
        files[f"{level}.mlf"] = recordings_mlf(recordings, recognised=recognised)
    return Converted(**write(files), count=max(map(len, levels.values())), of="recordings")
