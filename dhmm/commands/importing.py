"""Turn HTK's and Kaldi's files into dhmm's."""

import os
import posixpath
import re
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from dhmm import locations
from dhmm.commands.features import features
from dhmm.commands.info import StoreInfo
from dhmm.commands.model_info import ModelInfo
from dhmm.commands.printing import table
from dhmm.corpus.layouts.label_files import mlf_entries, settle_levels
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.time_labels import is_pause
from dhmm.errors import InputError
from dhmm.exchange.htk.contexts import Contexts
from dhmm.exchange.htk.importing import Choices, Files, import_model, model_files
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.htk_dictionary import read_htk_dictionary
from dhmm.formats.names import as_id
from dhmm.formats.slf import read_slf
from dhmm.frontend.external import External
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.models.grammar import Grammar
from dhmm.models.storage import save_model
from dhmm.search.task import slf_task

#: How each kind of file begins, once marks of byte order and the zeros of UTF-16 are gone.
_OPENINGS = {
    "labels": re.compile(rb"\s*#!MLF!#"),
    "model": re.compile(rb"\s*(~[a-z][\s\"<:]|<BEGINHMM>)", re.IGNORECASE),
    "network": re.compile(rb"(\s*#.*\n)*\s*(VERSION|V|UTTERANCE|SUBLAT|N|NODES)="),
}
_DICTIONARY = re.compile(r"dict|lexicon|\.dic$|\.lex$", re.IGNORECASE)
_FEATURES = re.compile(r"\.(scp|list|lst|ark|mfcc?|htk|fea|feat|plp|fbank|fbk)$", re.IGNORECASE)


class ImportedModel(msgspec.Struct, frozen=True, kw_only=True):
    """A model, and the files that it was made from."""

    model: ModelInfo
    files: Files

    def __str__(self) -> str:
        files, front_end = self.files, self.model.front_end
        takes = "audio" if front_end.sample_rate else "audio at its own rate (see --sample-rate)"
        if isinstance(front_end.analysis, External):
            takes = "feature files; for audio, import it with HCopy's --config"
        rows = {
            "read": ", ".join(files.models),
            "tied list": files.tied_list,
            "dictionary": files.dictionary or "none, so each model is a word (see --lexicon)",
            "settings": ", ".join(filter(None, [*files.configs, files.supplement])),
            "takes": takes,
        }
        return "\n".join([*table(rows), str(self.model)])


class Converted(msgspec.Struct, frozen=True, kw_only=True):
    """Files that were written, and a count of what they hold."""

    out: str
    files: tuple[str, ...]
    count: int
    of: str

    def __str__(self) -> str:
        rows = {"holds": f"{self.count:,} {self.of}"}
        return "\n".join(table(rows | {"written": f"{', '.join(self.files)} in {self.out}"}))


def import_(
    source: Location | Sequence[Location],
    out: Location,
    *,
    tied_list: Location | None = None,
    lexicon: Location | None = None,
    config: Location | Sequence[Location] = (),
    grammar: Location | None = None,
    contexts: Contexts | None = None,
    silence: str | None = None,
    sample_rate: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> ImportedModel | StoreInfo | Converted:
    """HTK's model files become a model, features a store, an MLF text and CTM files, and a
    dictionary a plain lexicon.

    The options up to ``sample_rate`` are for models, whose ``tiedlist``, ``dict`` and ``config``
    are otherwise looked for beside them and one folder up. ``grammar``, an SLF network, becomes
    the model's own.
    """
    sources = resolved(source)
    kinds = list(map(_kind, sources))
    given = Files(
        models=tuple(dict.fromkeys(file for each in sources for file in model_files(each))),
        tied_list=None if tied_list is None else locations.resolve(tied_list),
        dictionary=None if lexicon is None else locations.resolve(lexicon),
        configs=resolved(config),
    )
    choices = Choices(contexts, silence, sample_rate)
    if set(kinds) == {"model"}:
        return _model(given, choices, grammar, out, overwrite=overwrite)
    if "network" in kinds:
        remedy = "Give it to `dhmm decode`, or to the import of a model, as --grammar."
        file = sources[kinds.index("network")]
        raise InputError("an SLF network is used as it is", file=file, remedy=remedy)
    if len(sources) != 1:
        remedy = "Only model files go together. A dictionary is --lexicon, and a list --tied-list."
        raise InputError("name one thing to import", remedy=remedy)
    if any([tied_list, lexicon, config, grammar, *choices]):
        remedy = "Leave out the options that describe models."
        raise InputError("this is not a set of HTK models", file=sources[0], remedy=remedy)
    if kinds == ["labels"]:
        return _labels(sources[0], out, overwrite=overwrite)
    if kinds == ["dictionary"]:
        return _dictionary(sources[0], out, overwrite=overwrite)
    _require_features(sources[0])
    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "client": client}
    return features(sources[0], out, overwrite=overwrite, **running)


def resolved(given: Location | Sequence[Location]) -> tuple[str, ...]:
    """One location or several."""
    several = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(map(locations.resolve, several))


def is_dictionary(location: str) -> bool:
    """Whether a file's name says that it holds pronunciations."""
    name = posixpath.basename(location)
    return bool(_DICTIONARY.search(name)) and not _FEATURES.search(name)


def write_files(
    out: Location, command: str, job: dict[str, Any], files: Mapping[str, str], *, overwrite: bool
) -> str:
    """Write texts into a folder that is free or this job's own, and give its location."""
    with claim(out, command, job, overwrite=overwrite) as claimed:
        for name, text in files.items():
            content = text.encode(errors="backslashreplace")
            locations.write_bytes(locations.join(claimed.location, name), content)
        claimed.finish()
    return claimed.location


def _kind(source: str) -> str:
    system, path = locations.filesystem(source)
    if system.isdir(path):
        return "model" if model_files(source) else "features"
    try:
        start = system.cat_file(path, 0, 4096)
    except OSError:
        start = locations.read_bytes(source)  # It says what is wrong with the path.
    if _FEATURES.search(source):
        return "features"
    start = start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    for kind, opening in _OPENINGS.items():
        if opening.match(start):
            return kind
    if named := re.search(r"(hmmdefs|macros|\.mmf|\.mlf)$", source, re.IGNORECASE):
        return "labels" if named[1].lower() == ".mlf" else "model"  # Its reader finds the fault.
    return "dictionary" if is_dictionary(source) else "features"


def _require_features(source: str) -> None:
    remedy = (
        "dhmm imports HTK's models (hmmdefs, or their folder), MLFs and dictionaries, and HTK's "
        "and Kaldi's features. Other commands take audio as it is."
    )
    try:
        utterances = read_corpus(source).utterances
    except InputError as error:
        if error.where == source and re.match(
            "this is not a corpus|there is no audio", error.cause
        ):
            raise InputError("there is nothing to import", file=source, remedy=remedy) from None
        raise
    if not utterances[0].is_features:
        raise InputError("this is a corpus of audio", file=source, remedy=remedy)


def _model(
    given: Files, choices: Choices, grammar: Location | None, out: Location, *, overwrite: bool
) -> ImportedModel:
    model, files = import_model(given, choices)
    if grammar is not None:
        network = read_slf(grammar)
        slf_task(model, network, file=grammar)  # It refuses a word that the dictionary lacks.
        model = model.with_parts(grammar=Grammar.of(network))
    with claim(out, "import", {"source": given.models}, overwrite=overwrite) as claimed:
        save_model(model, claimed.location)
        claimed.finish()
    return ImportedModel(model=ModelInfo.of(model, claimed.location), files=files)


def _labels(source: str, out: Location, *, overwrite: bool) -> Converted:
    named = list(mlf_entries(source))
    entries = settle_levels(posixpath.basename(source), [entry for _, entry in named])
    files: dict[str, list[str]] = {"text": [], "words.ctm": [], "phones.ctm": []}
    for (name, _), entry in zip(named, entries, strict=True):
        words = entry.words or ()
        for level in sorted(entry.levels):  # The text has words if there are any, or else phones.
            timed = [each for each in entry.levels[level].checked() if each.end > each.start]
            spoken = [each for each in timed if not is_pause(each.label)]
            files[f"{level}.ctm"].append(ctm_lines(name, spoken if level == "words" else timed))
            words = tuple(each.label for each in spoken)
        files["text"].append(" ".join(map(as_id, (name, *words))) + "\n")
    texts = {name: "".join(lines) for name, lines in files.items() if lines or name == "text"}
    folder = write_files(out, "import", {"source": source}, texts, overwrite=overwrite)
    return Converted(out=folder, files=tuple(texts), count=len(named), of="utterances")


def _dictionary(source: str, out: Location, *, overwrite: bool) -> Converted:
    """Pauses are always allowed between words, so those that end pronunciations go."""
    odds: dict[tuple[str, ...], float] = {}
    for word, phones, probability in read_htk_dictionary(source):
        key = word, *phones[: -1 if phones[1:] and phones[-1] in ("sp", "sil") else None]
        odds[key] = min(odds.get(key, 0.0) + probability, 1.0)
    weighted = min(odds.values()) < 1
    lines = (
        " ".join([as_id(word), *[f"{chance:.6f}"] * weighted, *map(as_id, phones)]) + "\n"
        for (word, *phones), chance in odds.items()
    )
    texts = {"lexicon.txt": "".join(lines)}
    folder = write_files(out, "import", {"source": source}, texts, overwrite=overwrite)
    return Converted(out=folder, files=tuple(texts), count=len(odds), of="pronunciations")
