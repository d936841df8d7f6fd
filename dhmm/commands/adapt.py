"""Adapt a model to a new voice or room."""

import warnings
from dataclasses import replace
from typing import Any

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.encoder_option import load_with_encoder
from dhmm.commands.model_info import ModelInfo
from dhmm.commands.train import finished_model, training_corpus
from dhmm.corpus.corrections import Times, times_named
from dhmm.corpus.reading import Tiers, tier_names
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.engine import open_engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.extraction import store_for
from dhmm.graphs.corpus_lexicon import lexicon_for
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.models.borrowing import borrowing
from dhmm.models.built_in import is_built_in, resolve_model
from dhmm.models.corrections import HeldTimes
from dhmm.models.delay_network import DelayNetwork
from dhmm.models.fit import Origin
from dhmm.models.storage import save_model
from dhmm.search.task import with_entries
from dhmm.store.store import Store
from dhmm.training.corrected import Plan, with_corrections
from dhmm.training.stage import Run, Stage
from dhmm.training.stages.adapt import PRIOR_FRAMES, Adapt
from dhmm.training.stages.delay_network import TrainDelayNetwork
from dhmm.training.trainer import inputs_digest, run_stages


@documented
def adapt(
    model: Location,
    corpus: Location,
    new_model: Location,
    *,
    lexicon: Location | None = None,
    rules: Location | None = None,
    phones: bool = False,
    phone_map: Location | None = None,
    times: Times = "auto",
    prior_frames: float = PRIOR_FRAMES,
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> ModelInfo:
    """Adapt a model to a new voice or room, by MLLR and MAP on a little transcribed speech.

    After an interruption, the same call goes on from the last finished pass.

    Parameters
    ----------
    model : path or URL
        The model to start from, which is not changed.
    new_model : path or URL
        The folder to write the adapted model to.
    lexicon : path or URL, optional
        Pronunciations to add to the new model.
    prior_frames : float
        The weight of each Gaussian's old mean, in frames. More keeps the model nearer to what it
        was.

    Returns
    -------
    ModelInfo
        A description of the new model.

    Examples
    --------
    >>> dhmm.adapt("demo/model", "demo/test", "adapted").utterances
    36
    """
    stages: list[Stage] = [Adapt(prior_frames=prior_frames)]
    old = load_with_encoder(model, encoder)
    if network := old.part(DelayNetwork):
        stages.append(TrainDelayNetwork.adapting(network))
    if resolve_model(model) == locations.resolve(new_model):
        raise InputError(
            "this is the model to be adapted, which is never changed",
            file=new_model,
            remedy="Name a new folder.",
        )
    if not isinstance(old.emissions, DiagonalMixtures):
        cause = "only a model of diagonal Gaussian mixtures can be adapted"
        raise InputError(cause, file=model, remedy="Train this recipe on both corpora instead.")
    pronouncing, times = Pronouncing.read(lexicon, rules, phones, phone_map), times_named(times)
    files = {"model": model, "corpus": corpus, "lexicon": lexicon}
    job: dict[str, Any] = {name: file and locations.resolve(file) for name, file in files.items()}
    job["model"] = resolve_model(model)
    job |= {"prior_frames": prior_frames, "pattern": pattern, "channel": channel}
    job |= pronouncing.as_job() | ({"times": times} if times == "ignore" else {})
    job |= {"tier": ", ".join(tier_names(tier))} if tier else {}
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(new_model, "adapt", job, overwrite=overwrite) as claimed,
    ):
        found = training_corpus(corpus, workers=engine, pattern=pattern, channel=channel, tier=tier)
        store = store_for(found, old.front_end, engine, claimed.store)
        borrowed = borrowing(old, pronouncing, store.vocabulary, own_symbols=is_built_in(model))
        old = with_entries(borrowed.model, borrowed.entries)[0] if borrowed.entries else old
        inputs = inputs_digest(stages, old, store)
        cause = "the model, audio, text or lexicon has changed since this was adapted"
        changed = InputError(cause, file=new_model, remedy="Pass --overwrite to adapt again.")
        if (new := finished_model(claimed, inputs, changed)) is None:
            words, missing = _words_of(store, old.lexicon)
            start = replace(old, lexicon=words).noted("adapt", f"from {job['model']}")
            start = start.noted("adapt", borrowed.map_in_brief()) if borrowed.heard_as else start
            plan = with_corrections(Plan(stages, start, store), times, engine, claimed.work)
            run = Run(plan.store, engine, claimed.work)
            new = run_stages(plan.stages, plan.model, run, restart=overwrite).without(HeldTimes)
            origin = Origin(store.corpus, "adapt", store.n_speakers, missing, inputs, pattern)
            new = replace(new, lexicon=old.lexicon).with_parts(origin)
            claimed.check()
            save_model(new, claimed.location)
        claimed.finish()
    info = ModelInfo.of(new, claimed.location)
    return msgspec.structs.replace(info, skipped=(*store.skipped, *info.skipped))


def _words_of(store: Store, trained: Lexicon) -> tuple[Lexicon, dict[str, int]]:
    """A lexicon for the transcripts, and the counts of the words that the model lacks."""
    labelled = trained.of_labels
    if not (tokens := (labelled and store.phone_labels) or store.vocabulary):
        remedy = "Adaptation needs them. The text that `dhmm decode` writes can stand in."
        raise InputError("the corpus has no transcripts", file=store.corpus, remedy=remedy)
    words, unknown = lexicon_for(tokens, trained)
    missing = {each.word: each.occurrences for each in unknown if not each.readings}
    if labelled:
        missing = {label: n for label, n in tokens.items() if trained.find(label) is None}
    listed = " ".join(list(missing)[:8]) + " …" * (len(missing) > 8)
    remedy = "Give their pronunciations with --lexicon."
    if not words.spoken.any() or (labelled and len(missing) == len(tokens)):
        cause = f"the model knows no word of the transcripts: {listed}"
        raise InputError(cause, file=store.corpus, remedy=remedy)
    if missing and trained.kind != "letters":
        cause = f"the model lacks {len(missing):,} words of the transcripts: {listed}"
        fate = "They are pronounced from their spelling where that is possible, or taken for noise."
        warnings.warn(f"{cause}. {fate} {remedy}", DhmmWarning, stacklevel=3)
    return words, missing
