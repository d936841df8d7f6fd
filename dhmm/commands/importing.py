"""Turn HTK's and Kaldi's files into dhmm's."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.features import features
from dhmm.commands.info import StoreInfo
from dhmm.commands.model_info import ModelInfo
from dhmm.commands.printing import table
from dhmm.errors import InputError
from dhmm.exchange.htk.contexts import Contexts
from dhmm.exchange.htk.dictionary import plain_lexicon_lines
from dhmm.exchange.htk.importing import Choices, Files, import_model, model_files
from dhmm.exchange.htk.labels import texts_of_mlf
from dhmm.exchange.kinds import kind_to_import, require_features
from dhmm.formats.htk_dictionary import read_htk_dictionary
from dhmm.formats.slf import read_slf
from dhmm.frontend.external import External
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.models.grammar import Grammar
from dhmm.models.storage import save_model
from dhmm.search.task import slf_task


class ImportedModel(msgspec.Struct, frozen=True, kw_only=True):
    """A model that ``import_`` made from HTK's files.

    Attributes
    ----------
    model : ModelInfo
        A description of the model.
    files : Files
        The files that it was made from.
    """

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
    """Labels or a lexicon that ``import_`` or ``export`` wrote.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    count : int
        How many things they hold.
    of : str
        What those things are, such as ``"pronunciations"``.
    """

    out: str
    files: tuple[str, ...]
    count: int
    of: str

    def __str__(self) -> str:
        rows = {"holds": f"{self.count:,} {self.of}"}
        return "\n".join(table(rows | {"written": f"{', '.join(self.files)} in {self.out}"}))


@documented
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
    """Read HTK's models, labels and dictionaries, or HTK's and Kaldi's features.

    The options up to ``sample_rate`` are for models. By default their ``tiedlist``, ``dict`` and
    ``config`` are looked for beside them and one folder up.

    Parameters
    ----------
    source : path or list of paths
        HTK's model files become a model, and features a store. An MLF becomes text and CTM files,
        and a dictionary a plain lexicon.
    out : path or URL
        The folder for the model, the store or the files.
    tied_list : path, optional
        The list of models, tied or not. Without one, every model in the files is used.
    lexicon : path, optional
        The dictionary. Without one, each model is a word.
    config : path or list of paths
        HCopy's configuration files, with which the model can analyse audio.
    grammar : path, optional
        An SLF network, which becomes the model's default grammar.
    contexts : {"word-internal", "cross-word"}, optional
        How triphones were trained, if the list and the configuration do not show it.
    silence : str, optional
        The name of the model of silence, if it is not ``sil``.
    sample_rate : int, optional
        The rate of the training audio in hertz, if no ``SOURCERATE`` gives it.

    Returns
    -------
    ImportedModel, StoreInfo or Converted
        What was made, by the kind of ``source``.

    Examples
    --------
    >>> exported = dhmm.export("demo/aligned", "labels")
    >>> dhmm.import_("labels/words.mlf", "from-htk").count
    36
    """
    sources = resolved(source)
    kinds = list(map(kind_to_import, sources))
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
    if kinds != ["features"]:
        return _converted(kinds[0], sources[0], out, overwrite=overwrite)
    require_features(sources[0])
    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "client": client}
    return features(sources[0], out, overwrite=overwrite, **running)


def resolved(given: Location | Sequence[Location]) -> tuple[str, ...]:
    """One location or several."""
    several = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(map(locations.resolve, several))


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


def _model(
    given: Files, choices: Choices, grammar: Location | None, out: Location, *, overwrite: bool
) -> ImportedModel:
    model, files = import_model(given, choices)
    if grammar is not None:
        network = read_slf(grammar)
        slf_task(model, network, file=grammar)  # It refuses a word that the dictionary lacks.
        model = model.with_parts(Grammar.of(network))
    with claim(out, "import", {"source": given.models}, overwrite=overwrite) as claimed:
        save_model(model, claimed.location)
        claimed.finish()
    return ImportedModel(model=ModelInfo.of(model, claimed.location), files=files)


def _converted(kind: str, source: str, out: Location, *, overwrite: bool) -> Converted:
    if kind == "labels":
        (texts, count), of = texts_of_mlf(source), "utterances"
    else:
        lines = plain_lexicon_lines(read_htk_dictionary(source))
        texts, count, of = {"lexicon.txt": "".join(lines)}, len(lines), "pronunciations"
    folder = write_files(out, "import", {"source": source}, texts, overwrite=overwrite)
    return Converted(out=folder, files=tuple(texts), count=count, of=of)
