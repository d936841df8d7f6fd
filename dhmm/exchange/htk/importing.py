"""Finding the files of an HTK system, and making a model of them."""

import posixpath
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, get_args

import msgspec

from dhmm import locations
from dhmm.errors import DhmmWarning, InputError
from dhmm.exchange.htk import supplement
from dhmm.exchange.htk.contexts import Contexts, Logical
from dhmm.exchange.htk.dictionary import SENTENCE_MARKS
from dhmm.exchange.htk.reading import system_of
from dhmm.exchange.htk.supplement import Supplement, read_supplement
from dhmm.formats.htk_config import Config, read_config
from dhmm.formats.htk_dictionary import read_htk_dictionary
from dhmm.formats.htk_models import HmmSet, read_hmm_list, read_hmm_set
from dhmm.formats.htk_parameters import Kind
from dhmm.formats.htk_text import TICKS_PER_SECOND
from dhmm.formats.lexicon import Entry
from dhmm.frontend.external import External
from dhmm.frontend.htk import BASES
from dhmm.frontend.htk_settings import (
    DELTA_WINDOWS,
    analysis_of,
    refuse_unsupported,
    sample_rate_of,
)
from dhmm.frontend.qualifiers import parse_kind
from dhmm.frontend.settings import FrontEnd
from dhmm.models.model import Model

#: What HTK's recipes call a folder's model files, in the order in which they are loaded.
MODEL_FILES = ("macros", "hmmdefs", "MMF", "newMacros")


class Files(msgspec.Struct, frozen=True, kw_only=True):
    """Where the parts of an HTK system are.

    Attributes
    ----------
    models : tuple of str
        The model definition files.
    tied_list, dictionary : str or None
        The list of models, and the pronunciations.
    configs : tuple of str
        HCopy's configuration files.
    supplement : str or None
        The ``dhmm.json`` that an export wrote beside the models.
    """

    models: tuple[str, ...]
    tied_list: str | None = None
    dictionary: str | None = None
    configs: tuple[str, ...] = ()
    supplement: str | None = None


class Choices(NamedTuple):
    """What the files may leave open."""

    contexts: Contexts | None = None
    silence: str | None = None
    sample_rate: int | None = None


def model_files(source: str) -> list[str]:
    """The file itself, or a folder's model files; the ``macros`` beside ``hmmdefs`` come first."""
    folder, name = posixpath.split(source)
    if name == "hmmdefs" and locations.exists(macros := locations.join(folder, "macros")):
        return [macros, source]
    if not locations.is_folder(source):
        return [source]
    names = locations.names_in(source)
    found = [n for n in MODEL_FILES if n in names] + [n for n in names if n.endswith(".mmf")]
    return [locations.join(source, name) for name in found]


def import_model(given: Files, choices: Choices) -> tuple[Model, Files]:
    """A model, and the files that it came from.

    Those not given are looked for beside the models, and then one folder up.
    """
    if choices.contexts not in (None, *get_args(Contexts)):
        raise InputError(
            f"--contexts must be word-internal or cross-word, not {choices.contexts!r}"
        )
    hmm_set = read_hmm_set(given.models)
    if not hmm_set.hmms:
        remedy = "Name the file of models as well (often 'hmmdefs'), or their folder."
        raise InputError("no model (~h) is defined", file=given.models[-1], remedy=remedy)
    files = _completed(given, hmm_set)
    logical = read_hmm_list(files.tied_list, hmm_set.hmms) if files.tied_list else hmm_set.hmms
    entries = read_htk_dictionary(files.dictionary) if files.dictionary else None
    config = read_config(*files.configs)
    kept = read_supplement(files.supplement) if files.supplement else None
    contexts = choices.contexts or ("cross-word" if config.flag("ALLOWXWRDEXP", False) else None)
    try:
        lexicon, topology, tying, emissions = system_of(
            logical,
            _in_order(entries, kept) if entries and kept else entries,
            contexts=contexts,
            silence=choices.silence or (kept.units[0] if kept else None),
            short_pause=not (kept and "sp" in kept.units),
            marked=bool(kept and kept.marked),
            kind=kept.kind if kept else None,
        )
    except InputError as error:
        file = files.dictionary if "dictionary" in error.cause else files.models[-1]
        raise InputError(error.cause, file=file, remedy=error.remedy) from None
    if kept and not given.configs:
        if kept.width != hmm_set.width:
            cause = f"it is for frames of {kept.width} values, and the models take {hmm_set.width}"
            remedy = "Give the --config of these models."
            raise InputError(cause, file=files.supplement, remedy=remedy)
        front_end, transforms = kept.front_end, kept.transforms
    else:
        front_end, transforms = _front_end(hmm_set, config, files, choices.sample_rate), ()
    model = Model(front_end, lexicon, topology, tying, emissions, transforms)
    if kept:
        lexicon = replace(lexicon, pause=kept.pause, edge_pause=kept.edge_pause)
        model = replace(model, lexicon=lexicon, decoding=kept.decoding, history=kept.history)
        model = model.with_parts(*kept.parts.values())
        stale = [name for name in supplement.BY_UNIT if name in kept.parts]
        if stale and topology.units != kept.units:
            message = f"the list of phones has changed, so these are left out: {', '.join(stale)}"
            warnings.warn(f"{files.supplement}: {message}", DhmmWarning, stacklevel=1)
            model = model.without(*(type(kept.parts[name]) for name in stale))
    return model.noted("import", f"imported {len(hmm_set.hmms):,} HMMs from HTK"), files


def _completed(given: Files, hmm_set: HmmSet) -> Files:
    folder = posixpath.dirname(given.models[-1])

    def near(name: str, *, above: bool = True) -> str | None:
        places = (locations.join(f, name) for f in (folder, posixpath.dirname(folder))[: 1 + above])
        return next((each for each in places if locations.is_file(each)), None)

    # A recipe's folder holds the tied list of its last models beside the folders of all of them.
    contextual = any(Logical.parse(name, ()).centre != name for name in hmm_set.hmms)
    return Files(
        models=given.models,
        tied_list=given.tied_list or near("tiedlist", above=contextual),
        dictionary=given.dictionary or near("dict"),
        configs=given.configs or tuple(filter(None, [near("config")])),
        supplement=near(supplement.NAME),
    )


def _in_order(entries: Sequence[Entry], kept: Supplement) -> list[Entry]:
    """As they were before exporting sorted them and added the marks of a sentence."""
    place = {word: number for number, word in enumerate(kept.words)}
    own = (entry for entry in entries if entry.word in place or entry.word not in SENTENCE_MARKS)
    return sorted(own, key=lambda entry: place.get(entry.word, len(place)))


def _front_end(hmm_set: HmmSet, config: Config, files: Files, sample_rate: int | None) -> FrontEnd:
    """HTK's analysis if the configuration describes one, and otherwise its feature files."""
    refuse_unsupported(config)
    kind, width = hmm_set.kind, hmm_set.width or 0
    if kind is None and config.text("TARGETKIND"):
        kind = Kind.parse(config.text("TARGETKIND"))
    if kind and kind.base in BASES and (config.text("NUMCHANS") or config.text("WINDOWSIZE")):
        analysis = analysis_of(config, parse_kind(str(kind)))
        if analysis.width != width:
            cause = f"it gives {analysis.width} values of {kind}, and the models take {width}"
            remedy = "Give the --config with which these models' features were made."
            raise InputError(cause, file=", ".join(files.configs), remedy=remedy)
        rate = sample_rate_of(config) if sample_rate is None else sample_rate
        return FrontEnd(analysis=analysis, sample_rate=rate, normalise="none", deltas=0)
    if sample_rate is not None:
        remedy = "Give the --config with which HCopy made the features."
        raise InputError("--sample-rate is for a model that analyses audio", remedy=remedy)
    first, second, third = (int(config.number(name, 2)) for name in DELTA_WINDOWS)
    external = External(
        values=width,
        kind=None if kind is None or kind == Kind("USER") else str(kind),
        frame_shift=abs(config.number("TARGETRATE", 0)) / TICKS_PER_SECOND or 0.01,
        delta_windows=(first, second, third),
    )
    return FrontEnd(analysis=external, normalise="none", deltas=0)
