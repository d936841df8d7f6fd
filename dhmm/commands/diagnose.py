"""Try a model on a corpus, and plot a model or an alignment."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dhmm import locations
from dhmm.aligner.align import time_utterances
from dhmm.commands.arguments import documented
from dhmm.commands.train import open_corpus
from dhmm.corpus.reading import Corpus
from dhmm.corpus.source import parent
from dhmm.engine import Engine, open_engine
from dhmm.errors import InputError, Skipped
from dhmm.extraction import store_for
from dhmm.graphs.corpus_lexicon import lexicon_for
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.vocabulary import read_in_units
from dhmm.locations import Location
from dhmm.methods.unit_discovery.inventory import in_own_units
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.storage import load_model
from dhmm.reporting.diagnosis import Diagnosis, diagnose_partitions
from dhmm.reporting.model_plots import occupancy_figure, training_figure
from dhmm.reporting.spectrograms import Excerpt, alignment_figure
from dhmm.store.store import Store

#: So many utterances of a larger corpus are looked at.
SAMPLE = 2000
_RUN = 25  # neighbours are taken together, so that a speaker can be normalised and adapted


@documented
def diagnose(
    model: Location | Model,
    corpus: Location,
    *,
    lexicon: Location | None = None,
    sample: int = SAMPLE,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
) -> Diagnosis:
    """Align and recognise a sample of a corpus, to see where a model does badly.

    On a cluster, the features are kept beside the model while it runs, where the workers see them.

    Parameters
    ----------
    lexicon : path or URL, optional
        Pronunciations that replace the model's.
    sample : int
        About so many utterances are taken, spread over the corpus.

    Returns
    -------
    Diagnosis
        Each utterance's score, and the counts that ``plot_durations`` and ``plot_confusions`` draw.

    Examples
    --------
    >>> len(dhmm.diagnose("demo/model", "demo/test").scores)
    36
    """
    loaded, found = _loaded(model), open_corpus(corpus, pattern=pattern, channel=channel)
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        beside = None if isinstance(model, Model) else parent(locations.resolve(model))
        return diagnosis_of(loaded, found, lexicon, sample, engine, shared=beside)


def diagnosis_of(
    loaded: Model,
    found: Corpus | Store,
    lexicon: Location | None,
    sample: int,
    engine: Engine,
    *,
    shared: str | None,
) -> Diagnosis:
    """``shared`` is a folder that a cluster's workers see, for features that are soon removed."""
    if sample < 1:
        raise InputError(f"the sample must be 1 or more utterances, not {sample}")
    if isinstance(found, Corpus):
        found = _sampled(found, sample, loaded)
    with _scratch(None if engine.on_this_machine else shared) as scratch:
        store = store_for(found, loaded.front_end, engine, scratch)
        store = in_own_units(store, loaded, engine, scratch)
        step = max(1, store.n_utterances // sample) if isinstance(found, Store) else 1
        diagnosis = diagnose_partitions(
            loaded, _words(loaded, store, lexicon), store.partitions[::step], engine
        )
    return replace(diagnosis, skipped=store.skipped + diagnosis.skipped)


@documented
def plot_training(model: Location | Model) -> Figure:
    """Plot the log-likelihood and the model's size at each pass of training, by stage.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> dhmm.plot_training("demo/model").savefig("training.png")
    """
    return training_figure(_loaded(model).history)


@documented
def plot_occupancy(model: Location | Model) -> Figure:
    """Plot the number of frames that each unit and each tied state was trained on.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> dhmm.plot_occupancy("demo/model").savefig("occupancy.png")
    """
    return occupancy_figure(_loaded(model))


@documented
def plot_alignment(
    model: Location | Model,
    corpus: Location,
    *,
    utterance: str | None = None,
    start: float | None = None,
    end: float | None = None,
    lexicon: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
) -> Figure:
    """Align one utterance, and draw it over its spectrogram and waveform.

    Parameters
    ----------
    corpus : path or URL
        A corpus, a store, or one audio file with its transcript beside it.
    utterance : str, optional
        The id of the utterance. The default is the first.
    start, end : float, optional
        The stretch to show, in seconds of the recording. By default, a long utterance is shown
        round its worst word.
    lexicon : path or URL, optional
        Pronunciations that replace the model's.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> dhmm.plot_alignment("demo/model", "demo/test").savefig("alignment.png")
    """
    loaded = _loaded(model)
    found = open_corpus(corpus, pattern=pattern, channel=channel)
    listed = found.utterances if isinstance(found, Corpus) else tuple(found.utterances())
    chosen = next((each for each in listed if utterance in (None, each.id)), None)
    if chosen is None:
        remedy = f"Its ids begin: {' '.join(each.id for each in listed[:5])}"
        raise InputError(f"there is no utterance {utterance!r}", file=corpus, remedy=remedy)
    voice = [each for each in listed if each.speaker == chosen.speaker and each.id != chosen.id]
    company = (chosen, *voice[: _RUN if chosen.speaker else 0])
    with _scratch(None) as scratch:
        few = Corpus("", found.location, company, ())
        store = store_for(few, loaded.front_end, Engine(), scratch)
        store = in_own_units(store, loaded, Engine(), scratch)
        loaded = replace(loaded, lexicon=_words(loaded, store, lexicon))
        timed = [
            each
            for partition in store.partitions
            for each in time_utterances(loaded, partition.read(), with_states=True)
        ]
    for each in (*timed, *store.skipped):
        if isinstance(each, Skipped) and each.utterance == chosen.id:
            raise InputError(each.reason, utterance=chosen.id, remedy=each.remedy)
    (own,) = (e for e in timed if not isinstance(e, Skipped) and e.utterance.id == chosen.id)
    return alignment_figure(Excerpt.of(own, start, end))


def _loaded(model: Location | Model) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def _words(model: Model, store: Store, lexicon: Location | None) -> Lexicon:
    given = read_in_units(lexicon, model.lexicon.units)
    return lexicon_for(store.vocabulary, model.lexicon, given)[0]


def _sampled(corpus: Corpus, sample: int, model: Model) -> Corpus:
    """Runs of utterances at even steps, and those that fitted worst in training."""
    count = len(corpus.utterances)
    if count <= sample:
        return corpus
    run = min(_RUN, sample)
    firsts = np.linspace(0, count - run, sample // run, dtype=np.int64)
    rows = set((firsts[:, None] + np.arange(run)).ravel().tolist())
    worst = {id for _, id in fit.worst} if (fit := model.part(Fit)) else set()
    kept = (each for row, each in enumerate(corpus.utterances) if row in rows or each.id in worst)
    return replace(corpus, utterances=tuple(kept))


@contextmanager
def _scratch(folder: Location | None) -> Iterator[str]:
    inside = locations.resolve(folder or tempfile.gettempdir())
    scratch = locations.join(inside, f".dhmm-{uuid.uuid4().hex}")
    try:
        yield scratch
    finally:
        locations.remove(scratch)
