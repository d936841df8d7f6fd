"""Train a model."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import msgspec

from dhmm import locations
from dhmm.aligner.tempering import hears_encoder
from dhmm.commands import first_model
from dhmm.commands.arguments import documented
from dhmm.commands.model_info import ModelInfo
from dhmm.corpus.conditions import with_noisy_copies
from dhmm.corpus.corrections import Times, times_named
from dhmm.corpus.reading import Corpus, Tiers, read_corpus, require_transcripts, tier_names
from dhmm.corpus.rough_times import TRAINING_REACH, with_rough_times_joined
from dhmm.engine import ledger, open_engine
from dhmm.engine.account import accounted
from dhmm.errors import InputError
from dhmm.extraction import store_for
from dhmm.formats.lexicon import Entry
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Kind
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.graphs.vocabulary import first_lexicon, in_units
from dhmm.jobs.claim import Claim, claim
from dhmm.locations import Location
from dhmm.methods.unit_discovery.stages.tandem import with_tandem
from dhmm.models.built_in import resolve_model
from dhmm.models.corrections import HeldTimes
from dhmm.models.fit import Origin
from dhmm.models.model import Model
from dhmm.models.storage import is_model, load_model, save_model
from dhmm.store.chunks import count_words
from dhmm.store.manifest import is_store
from dhmm.store.store import Store
from dhmm.text.letters import named_marks
from dhmm.text.number_names import language_named
from dhmm.training.corrected import with_corrections
from dhmm.training.long_recordings import with_long_utterances_cut
from dhmm.training.order import check_recipe
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.trainer import inputs_digest, needs_of, run_stages
from dhmm.training.with_encoder import encoder_named, recipe_for

Units: TypeAlias = Literal["phones", "words", "letters"]

_NO_MODEL = "none"  # For --from: a flat start, however small the corpus.


@accounted
@documented
def train(
    corpus: Location,
    model: Location,
    *,
    lexicon: Location | None = None,
    rules: Location | None = None,
    phones: bool = False,
    units: Units | None = None,
    recipe: Location = "auto",
    start_from: Location | None = None,
    phone_map: Location | None = None,
    times: Times = "auto",
    tandem: bool = False,
    language: str | None = None,
    letters: str | None = None,
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> ModelInfo:
    """Train an acoustic model on transcribed speech.

    After an interruption, the same call goes on from the last finished pass.

    Parameters
    ----------
    model : path or URL
        The folder to write the model to.
    start_from : path or URL, optional
        A model to start from, such as ``"english"``, or ``"none"`` for a flat start. By default
        the recipe ``auto`` starts from ``english`` if the corpus is too small for a flat start.
    tandem : bool
        Add the outputs of articulatory detectors to the recipe's features.
    encoder : str or path, optional
        A pretrained speech encoder whose frames are the features: its name on the Hugging Face
        Hub, such as ``"facebook/wav2vec2-base-960h"``, or its folder. It needs the extra
        ``encoders``. A store that was made with one needs neither.
    letters : str, optional
        With ``units="letters"``, the punctuation marks that are letters of the language, such as
        ``"':"``.

    Returns
    -------
    ModelInfo
        A description of the model, with the utterances that were skipped.

    Examples
    --------
    >>> dhmm.train("demo/train", "model", lexicon="demo/lexicon.txt", recipe="mono").utterances
    96
    """
    load_recipe(recipe)
    if letters and units != "letters":
        raise InputError("--letters is for --units letters", remedy="Add that, or leave it out.")
    language, letters = language and language_named(language), named_marks(letters or "")
    pronouncing, times = Pronouncing.read(lexicon, rules, phones, phone_map), times_named(times)
    clashing = {"--units words": units == "words", "--tandem": tandem, "--encoder": bool(encoder)}
    source = _source(start_from, model, phone_map, clashing)
    named = encoder_named(encoder)
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        ledger.heading("corpus")
        found = training_corpus(corpus, workers=engine, pattern=pattern, channel=channel, tier=tier)
        has_lexicon = pronouncing.gives_phones or (source is not None and units != "letters")
        kind = kind_of_units(units, found, has_lexicon=has_lexicon)
        plan = recipe_for(recipe, kind, named, found)
        plan = replace(plan, front_end=_analysing_as(source, plan.front_end)) if source else plan
        plan = replace(plan, stages=with_tandem(plan.stages)) if tandem else plan
        if source is None or any(isinstance(stage, FlatStart) for stage in plan.stages):
            check_recipe(plan.stages, kind, plan.front_end)
        if isinstance(found, Corpus) and plan.needs_transcripts:
            require_transcripts(found)
            require_few_whole_words(found, kind, language=language)
        if plan.noise and isinstance(found, Store):
            raise InputError(
                "the recipe adds noise to audio, and this is a store of features",
                file=corpus,
                remedy="Name the corpus.",
            )
        if plan.noise and isinstance(found, Corpus):
            found = with_noisy_copies(found, plan.noise)
        job: dict[str, Any] = {
            "corpus": locations.resolve(corpus),
            "lexicon": lexicon and locations.resolve(lexicon),
            "units": kind,
            "recipe": plan.name,
            "pattern": pattern,
            "channel": channel,
        }
        job |= {"tandem": "yes"} if tandem else {}
        job |= {"encoder": named.digest} if named else {}
        job |= pronouncing.as_job() | ({"times": times} if times == "ignore" else {})
        if start_from is not None:
            job["from"] = _NO_MODEL if source is None else resolve_model(start_from)
        job |= {"language": language} if language else {}
        job |= {"letters": letters} if letters else {}
        job |= {"tier": ", ".join(tier_names(tier))} if tier else {}
        with claim(model, "train", job, overwrite=overwrite) as claimed:
            needs = partial(needs_of, plan)
            store = store_for(found, plan.front_end, engine, claimed.store, needs=needs)
            wording = first_model.Wording(kind, pronouncing, language, letters)
            if source is not None:
                name = locations.with_slashes(job["from"]).rpartition("/")[2]
                start = first_model.from_model(source, name, plan, store, wording, engine)
            else:
                start = first_model.flat(plan, store, wording)
                if plan.name == "auto" and kind == "phones" and not (start_from or tandem or named):
                    start = first_model.for_small_corpus(
                        start, found, plan, wording, engine, claimed.work
                    )
            first_model.warn_if_too_little(start)
            stages, first, store = with_corrections(start.plan, times, engine, claimed.work)
            inputs = plan.long_recordings.marked(inputs_digest(stages, first, store))
            cause = "the audio, text, lexicon or recipe has changed since this was trained"
            changed = InputError(cause, file=model, remedy="Pass --overwrite to train again.")
            if (trained := finished_model(claimed, inputs, changed)) is None:
                n_speakers, pieces = store.n_speakers, locations.join(claimed.work, "pieces")
                store = with_long_utterances_cut(
                    store, first.lexicon, engine, pieces, plan.long_recordings, start.source
                )
                run = Run(store, engine, claimed.work)
                trained = run_stages(stages, first, run, restart=overwrite).without(HeldTimes)
                trained = with_whole_lexicon(trained, start.entries, file=lexicon)
                name = locations.with_slashes(plan.name).rpartition("/")[2]
                origin = Origin(store.corpus, name, n_speakers, start.missing, inputs, pattern)
                trained = trained.with_parts(origin)
                claimed.check()
                save_model(trained, claimed.location)
            claimed.finish()
    info = ModelInfo.of(trained, claimed.location)
    return msgspec.structs.replace(info, skipped=(*store.skipped, *info.skipped))


def _source(
    start_from: Location | None,
    model: Location,
    phone_map: Location | None,
    clashing: dict[str, bool],
) -> Model | None:
    """The model that ``--from`` names, unless one of the ``clashing`` options is given."""
    if start_from is None or start_from == _NO_MODEL:
        if phone_map is not None:
            remedy = "Name the model whose phones it lists, as in --from english."
            raise InputError("--phone-map is for training --from a model", remedy=remedy)
        return None
    if resolve_model(start_from) == locations.resolve(model):
        cause = "this is the model to start from, which is never changed"
        raise InputError(cause, file=model, remedy="Name a new folder.")
    if option := next((name for name, is_given in clashing.items() if is_given), None):
        raise InputError(f"{option} cannot start --from a model", remedy="Leave one of them out.")
    source = load_model(start_from)
    if source.lexicon.kind == "words":
        cause = "its units are whole words, and training can start only from phones or letters"
        raise InputError(cause, file=start_from, remedy="Use `dhmm adapt`.")
    if hears_encoder(source):
        cause = "it has an encoder, and training can start only from a model of the spectrum"
        raise InputError(
            cause, file=start_from, remedy="Use `dhmm adapt`, or train with --encoder."
        )
    return source


def _analysing_as(source: Model, front_end: FrontEnd) -> FrontEnd:
    """A recipe's front end over the base frames of a model, so that one store serves both."""
    if isinstance(front_end.analysis, Encoder):
        cause = "a store or a recipe with an encoder cannot start --from a model"
        raise InputError(cause, remedy="Leave out --from.")
    stored = ("analysis", "sample_rate", "endpoints")
    return msgspec.structs.replace(front_end, **{n: getattr(source.front_end, n) for n in stored})


def finished_model(claimed: Claim, inputs: str, changed: InputError) -> Model | None:
    """The model that this job has finished before. If it had other inputs, raises ``changed``."""
    if not (claimed.finished and is_model(claimed.location)):
        return None
    model = load_model(claimed.location)
    if model[Origin].inputs != inputs:
        claimed.finish(claimed.result)
        raise changed
    return model


def with_whole_lexicon(model: Model, entries: list[Entry], *, file: Location | None) -> Model:
    """A model of phones also gets the entries that it was not trained on."""
    if not entries or model.lexicon.kind != "phones":
        return model
    others = in_units(entries, model.lexicon.units, file=file)
    return replace(model, lexicon=model.lexicon.extended(others))


def open_corpus(corpus: Location, **reading: Any) -> Corpus | Store:
    """A store, or a corpus in any layout."""
    return Store.open(corpus) if is_store(corpus) else read_corpus(corpus, **reading)


def training_corpus(corpus: Location, **reading: Any) -> Corpus | Store:
    """As ``open_corpus``, with subtitles joined so that no word is cut from its sound."""
    found = open_corpus(corpus, **reading)
    return with_rough_times_joined(found, TRAINING_REACH) if isinstance(found, Corpus) else found


def kind_of_units(units: str | None, corpus: Corpus | Store, *, has_lexicon: bool) -> Kind:
    """What the units will be, given what was asked for and what there is."""
    if units not in (None, *get_args(Units)):
        raise InputError(f"--units must be phones, words or letters, not {units!r}")
    if units in ("words", "letters"):
        if has_lexicon:
            raise InputError(f"--units {units} needs no --lexicon", remedy="Leave one of them out.")
        return "words" if units == "words" else "letters"
    if has_lexicon:
        return "phones"
    if (
        corpus.phone_labels
        if isinstance(corpus, Store)
        else any(u.phones for u in corpus.utterances)
    ):
        return "labels"
    if units == "phones":
        cause = "phones need a lexicon or a corpus with phone labels"
        raise InputError(cause, remedy="Give a --lexicon, or use --units letters.")
    return "words"


def require_few_whole_words(corpus: Corpus, kind: Kind, *, language: str | None = None) -> None:
    """Refuse too many words for an HMM each, before any audio is analysed."""
    if kind == "words":
        first_lexicon(kind, count_words(corpus.utterances), language=language)
