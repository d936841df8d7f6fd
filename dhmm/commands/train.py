"""Train a model."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.model_info import ModelInfo
from dhmm.commands.too_little import too_little_speech
from dhmm.corpus.conditions import with_noisy_copies
from dhmm.corpus.reading import Corpus, Tiers, read_corpus, require_transcripts, tier_names
from dhmm.corpus.rough_times import TRAINING_REACH, with_rough_times_joined
from dhmm.engine import ledger, open_engine
from dhmm.engine.account import accounted
from dhmm.errors import DhmmWarning, InputError
from dhmm.extraction import store_for
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.graphs.lexicon import Kind, Lexicon
from dhmm.graphs.vocabulary import count_keys, first_lexicon, in_units
from dhmm.jobs.claim import Claim, claim
from dhmm.locations import Location
from dhmm.methods.unit_discovery.stages.tandem import with_tandem
from dhmm.models.fit import Origin
from dhmm.models.model import Model
from dhmm.models.storage import is_model, load_model, save_model
from dhmm.store.chunks import count_words
from dhmm.store.manifest import is_store
from dhmm.store.store import Store
from dhmm.text.letters import dropped_marks, named_marks
from dhmm.text.number_names import language_named
from dhmm.text.numbers import has_number
from dhmm.text.tokeniser import Tokeniser
from dhmm.training.long_recordings import with_long_utterances_cut
from dhmm.training.order import check_recipe
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.trainer import blank_model, inputs_digest, needs_of, run_stages
from dhmm.training.with_encoder import encoder_named, recipe_for

Units: TypeAlias = Literal["phones", "words", "letters"]

_SENTENCE_MARKS = set(".,;…“”«»。，、।")  # No language uses them as letters.


@accounted
@documented
def train(
    corpus: Location,
    model: Location,
    *,
    lexicon: Location | None = None,
    units: Units | None = None,
    recipe: Location = "auto",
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
    entries = [] if lexicon is None else read_lexicon(lexicon)
    named = encoder_named(encoder)
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        ledger.heading("corpus")
        found = training_corpus(corpus, workers=engine, pattern=pattern, channel=channel, tier=tier)
        kind = kind_of_units(units, found, has_lexicon=bool(entries))
        plan = recipe_for(recipe, kind, named, found)
        plan = replace(plan, stages=with_tandem(plan.stages)) if tandem else plan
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
        job = {
            "corpus": locations.resolve(corpus),
            "lexicon": lexicon and locations.resolve(lexicon),
            "units": kind,
            "recipe": plan.name,
            "pattern": pattern,
            "channel": channel,
        }
        job |= {"tandem": "yes"} if tandem else {}
        job |= {"encoder": named.digest} if named else {}
        job |= {"language": language} if language else {}
        job |= {"letters": letters} if letters else {}
        job |= {"tier": ", ".join(tier_names(tier))} if tier else {}
        with claim(model, "train", job, overwrite=overwrite) as claimed:
            needs = partial(needs_of, plan)
            store = store_for(found, plan.front_end, engine, claimed.store, needs=needs)
            words, missing = (
                (first_lexicon(kind, {})[0], {})  # No stage would use HMMs of whole words.
                if kind == "words" and not plan.needs_transcripts
                else training_lexicon(
                    kind, store, entries, file=lexicon, language=language, letters=letters
                )
            )
            seconds = store.n_frames * store.front_end.frame_shift
            if kind in ("phones", "letters") and (advice := too_little_speech(seconds)):
                warnings.warn(advice, DhmmWarning, stacklevel=2)
            blank = blank_model(plan, store, words)
            inputs = plan.long_recordings.marked(inputs_digest(plan.stages, blank, store))
            cause = "the audio, text, lexicon or recipe has changed since this was trained"
            changed = InputError(cause, file=model, remedy="Pass --overwrite to train again.")
            if (trained := finished_model(claimed, inputs, changed)) is None:
                n_speakers, pieces = store.n_speakers, locations.join(claimed.work, "pieces")
                store = with_long_utterances_cut(store, words, engine, pieces, plan.long_recordings)
                run = Run(store, engine, claimed.work)
                trained = run_stages(plan.stages, blank, run, restart=overwrite)
                trained = with_whole_lexicon(trained, entries, file=lexicon)
                name = locations.with_slashes(plan.name).rpartition("/")[2]
                origin = Origin(store.corpus, name, n_speakers, missing, inputs, pattern)
                trained = trained.with_parts(origin)
                claimed.check()
                save_model(trained, claimed.location)
            claimed.finish()
    info = ModelInfo.of(trained, claimed.location)
    return msgspec.structs.replace(info, skipped=(*store.skipped, *info.skipped))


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


def training_lexicon(
    kind: Kind,
    store: Store,
    entries: list[Entry],
    *,
    file: Location | None = None,
    language: str | None = None,
    letters: str = "",
) -> tuple[Lexicon, dict[str, int]]:
    """The words to train on, and the counts of those that the lexicon lacks, which are reported."""
    tokens = store.phone_labels if kind == "labels" else store.vocabulary
    lexicon, missing = first_lexicon(kind, tokens, entries, language=language, letters=letters)
    missing = [each for each in missing if not each.readings]
    if kind == "letters":
        _warn_of_dropped_marks(tokens, lexicon)
    if kind == "words":
        _warn_of_single_examples(tokens)
    if missing:
        listed = " ".join(each.word for each in missing[:8])
        cause = f"it lacks {len(missing):,} words of the transcripts: {listed}"
        cause += " …" * (len(missing) > 8)
        remedy = "List them with: dhmm check CORPUS --lexicon FILE"
        if not lexicon.spoken.any():
            raise InputError(
                cause, file=file, remedy=f"It has no word of the transcripts. {remedy}"
            )
        n_noises = sum(not each.guesses for each in missing)
        fate = "They are modelled as spoken noise"
        if n_noises < len(missing):
            fate = "They are pronounced from their spelling"
            fate += f", but for {n_noises:,} that are modelled as spoken noise" * bool(n_noises)
        warnings.warn(f"{file}: {cause}. {fate}. {remedy}", DhmmWarning, stacklevel=2)
    return lexicon, {each.word: each.occurrences for each in missing}


def _warn_of_dropped_marks(tokens: dict[str, int], lexicon: Lexicon) -> None:
    examples: dict[str, str] = {}
    for word in (word for token in tokens for word in lexicon.tokeniser.read([token])):
        if word.kind == "word" and not has_number(word.spelling):
            marks = dropped_marks(word.spelling, lexicon.letters) - _SENTENCE_MARKS
            examples = dict.fromkeys(marks, word.spelling) | examples
    if examples:
        listed = ", ".join(f"{mark} (in {examples[mark]})" for mark in sorted(examples))
        message = (
            f"these marks are dropped as punctuation: {listed}. If some are letters of the "
            'language, name them, as in --letters "\':"'
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
    if any(map(str.isdecimal, lexicon.units)):
        message = "digits are taken for letters. If they are numbers, name the --language."
        warnings.warn(message, DhmmWarning, stacklevel=3)


def _warn_of_single_examples(tokens: dict[str, int]) -> None:
    if once := [next(iter(n)) for n in count_keys(tokens, Tokeniser()).values() if n.total() == 1]:
        listed = " ".join(once[:8]) + " …" * (len(once) > 8)
        message = (
            f"words with a single example ({len(once):,}): {listed}. Their models will fit only "
            "that recording. Record more, or give a --lexicon."
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
