"""Recognise the words or the phones of a corpus."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Integral
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.commands.arguments import documented
from dhmm.commands.encoder_option import load_with_encoder
from dhmm.commands.printing import skipped_lines, table
from dhmm.engine import forecast, open_engine
from dhmm.engine.account import accounted
from dhmm.errors import InputError, Skipped
from dhmm.extraction import store_for
from dhmm.formats.slf import read_slf
from dhmm.graphs.vocabulary import read_in_units
from dhmm.jobs.claim import claim
from dhmm.jobs.resuming import map_resumably
from dhmm.locations import Location
from dhmm.methods.segmental.search import with_search
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.models.built_in import resolve_model
from dhmm.models.grammar import Grammar
from dhmm.models.model import Model
from dhmm.ngrams.opening import open_ngrams
from dhmm.persistence import digest
from dhmm.recognition.lattice_files import FOLDER, lattice_file_names
from dhmm.recognition.lattice_output import Oracle, require_beam_search, with_lattices
from dhmm.recognition.output import (
    Lines,
    RecognisedFiles,
    file_names,
    recognised_lines,
)
from dhmm.search.task import (
    GRAMMARS,
    Task,
    grammar_task,
    lm_task,
    slf_task,
    with_entries,
    within_reach,
)


class Decoded(msgspec.Struct, frozen=True, kw_only=True):
    """What ``decode`` did.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    utterances, words : int
        How many were recognised. Under the grammar ``phones``, ``words`` counts phones.
    seconds : float
        The duration of the audio.
    grammar : str
        The kind of grammar that was searched.
    lm_weight, word_penalty : float
        The values that were used.
    skipped : tuple of Skipped
        The utterances that could not be read, or that no string of the grammar fits.
    oracle_error_rate : float or None
        With lattices and transcripts, the word error rate of the lattices' most correct paths, in
        per cent.
    """

    out: str
    files: tuple[str, ...]
    utterances: int
    words: int
    seconds: float
    grammar: str
    lm_weight: float
    word_penalty: float
    skipped: tuple[Skipped, ...]
    oracle_error_rate: float | None = None

    def __str__(self) -> str:
        things = "phones" if self.grammar == "phones" else "words"
        rows = {
            "decoded": f"{self.utterances:,} utterances, {progress.clock(self.seconds)}",
            "found": f"{self.words:,} {things}",
            "written": f"{', '.join(self.files)} in {self.out}",
        }
        if self.oracle_error_rate is not None:
            rows["lattices"] = f"the oracle word error rate is {self.oracle_error_rate:.2f} %"
        return "\n".join([*table(rows), *skipped_lines(self.skipped)])


@accounted
@documented
def decode(
    model: Location,
    corpus: Location,
    out: Location,
    *,
    lm: Location | None = None,
    grammar: Location | None = None,
    lexicon: Location | None = None,
    lm_weight: float | None = None,
    word_penalty: float | None = None,
    beam: float | None = None,
    max_active: int | None = None,
    n_best: int = 1,
    lattices: bool = False,
    reject: float | None = None,
    search: str | None = None,
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Decoded:
    """Recognise the words or the phones of a corpus.

    It writes ``text``, and ``words.ctm`` or ``phones.ctm`` with times and confidences.

    Parameters
    ----------
    corpus : path or URL
        Audio in any known layout, or a store. It needs no transcripts.
    lexicon : path or URL, optional
        More words and pronunciations, in the model's phones.
    beam : float, optional
        Paths more than so many nats below a frame's best are dropped. The default is the model's.
    max_active : int, optional
        About so many paths are kept in a frame. The default is the model's.
    n_best : int
        If more than 1, up to so many strings of each utterance are written to ``nbest``.
    lattices : bool
        Also write word lattices, for ``rescore``, HTK and Kaldi.
    search : {"exact", "viterbi", "beam", "thesis", "known", "classify"}, optional
        How a segmental model finds phones. The last two take the boundaries from the labels.

    Returns
    -------
    Decoded
        Counts of what was recognised, and the settings used.

    Examples
    --------
    >>> dhmm.decode("demo/model", "demo/test", "decoded").files
    ('text', 'words.ctm')
    """
    loaded = load_with_encoder(model, encoder)
    settings = {
        "lm_weight": lm_weight,
        "word_penalty": word_penalty,
        "beam": beam,
        "max_active": max_active,
        "n_best": n_best,
        "reject": reject,
    }
    task = task_for(loaded, lm=lm, grammar=grammar, lexicon=lexicon, **settings)
    task = task if search is None else with_search(loaded, task, search)
    loaded = replace(loaded, lexicon=task.lexicon, history=())
    if lattices:
        require_beam_search(loaded, task)
    files = {"model": model, "corpus": corpus, "lm": lm, "lexicon": lexicon}
    job = {name: file and locations.resolve(file) for name, file in files.items()}
    job["model"] = resolve_model(model)
    job["grammar"] = grammar if grammar in (None, *GRAMMARS) else locations.resolve(grammar or "")
    job |= settings | {"search": search, "pattern": pattern, "channel": channel}  # type: ignore[arg-type]
    job |= {"lattices": "yes"} if lattices else {}  # A job that the release began is the same job.
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(out, "decode", job, overwrite=overwrite) as claimed,
    ):
        gaussians, n_words = loaded.emissions.n_components, len(task.lexicon.words)
        needs = partial(forecast.for_decoding, gaussians=gaussians, n_words=n_words)
        store = store_for(
            corpus, loaded.front_end, engine, claimed.store,
            needs=needs, pattern=pattern, channel=channel,
        )  # fmt: skip
        loaded = replace(loaded, front_end=store.front_end)  # Features may state their shift.
        level = "phones" if task.grammar == "phones" else "words"
        in_textgrids = store.utterances() if loaded.has(Inventory) else ()
        more = lattice_file_names(store.utterances(), len(store.partitions)) if lattices else ()
        claimed.announce(
            chain(file_names(level, n_best=n_best > 1, in_textgrids=in_textgrids), more)
        )
        inputs = digest([loaded, task.digest])
        task = within_reach(task, engine, claimed.work)
        done, oracle = locations.join(claimed.work, f"lines-{inputs}"), Oracle()
        results: Iterable[Lines]
        if lattices:
            results = with_lattices(engine, store.partitions, loaded, task, claimed, done, oracle)
        else:
            results = map_resumably(
                engine, recognised_lines, store.partitions, (loaded, task), Lines, done,
                name="Decoding",
            )  # fmt: skip
        found = RecognisedFiles(results)
        claimed.check()
        names = found.write(claimed.location, store.skipped, level, n_best=n_best > 1)
        names += (f"{FOLDER}/",) * lattices
        if loaded.has(Inventory):
            names += (f"{found.write_textgrids(claimed, 'units', engine):,} TextGrids",)
        lost = [Skipped(id, _NO_PATH, _WIDEN) for id in found.lost]
        claimed.finish()
    return Decoded(
        out=claimed.location,
        files=names,
        utterances=found.n_utterances - len(lost),
        words=found.n_spans,
        seconds=round(store.n_frames * loaded.front_end.frame_shift, 3),
        grammar=task.grammar,
        lm_weight=task.lm_weight,
        word_penalty=task.word_penalty,
        skipped=(*store.skipped, *lost),
        oracle_error_rate=oracle.error_rate,
    )


_NO_PATH = "no path through the grammar fits it"
_WIDEN = "Unless it is too short for every sentence of the grammar, widen --beam."
_COUNT = (lambda n: isinstance(n, Integral) and 0 < int(n) <= 10**9, "a whole number from 1 to 10⁹")
_ALLOWED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "lm_weight": (lambda weight: 0 <= weight <= 1e4, "from 0 to 10,000"),
    "word_penalty": (lambda nats: abs(nats) <= 1e6, "from -1,000,000 to 1,000,000"),
    "beam": (lambda nats: nats > 0, "more than 0"),
    "max_active": _COUNT,
    "n_best": _COUNT,
    "reject": (lambda confidence: 0 <= confidence <= 1, "a confidence from 0 to 1"),
}


def checked_settings(**settings: Any) -> dict[str, Any]:
    """Those that are not None. One that is out of its range is refused."""
    settings = {name: value for name, value in settings.items() if value is not None}
    for name, value in settings.items():
        if name in _ALLOWED and not _ALLOWED[name][0](value):
            raise InputError(f"--{name.replace('_', '-')} must be {_ALLOWED[name][1]}, not {value}")
    return settings


def task_for(
    model: Model,
    *,
    lm: Location | None = None,
    grammar: Location | None = None,
    lexicon: Location | None = None,
    **settings: Any,
) -> Task:
    """Read what a recogniser listens for. A setting that is None keeps the model's."""
    if lm is not None and grammar is not None:
        raise InputError("--lm and --grammar exclude one another", remedy="Give one of them.")
    settings = checked_settings(**settings)
    added = None
    if lexicon is not None:
        model, added = with_entries(model, read_in_units(lexicon, model.lexicon.units))
    own = None if grammar else model.part(Grammar)
    grammar = grammar or model.decoding.grammar
    if lm is not None:
        task = lm_task(model, open_ngrams(lm), file=lm)
    elif own is not None:
        task = slf_task(model, own.slf())
    elif grammar in GRAMMARS:
        task = grammar_task(model, str(grammar), added=added)
    elif locations.exists(grammar):
        task = slf_task(model, read_slf(grammar), file=grammar)
    else:
        remedy = f"Name an SLF file, or one of: {', '.join(GRAMMARS)}."
        raise InputError(f"there is no grammar {str(grammar)!r}", remedy=remedy)
    if settings.get("reject") and not task.isolated:
        raise InputError("--reject is for isolated words", remedy="Add --grammar isolated.")
    return replace(task, **settings)
