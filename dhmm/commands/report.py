"""Write a model's report as one HTML page."""

import posixpath
import warnings
from typing import Any

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.diagnose import SAMPLE, diagnosis_of
from dhmm.commands.model_info import ModelInfo
from dhmm.commands.train import open_corpus
from dhmm.corpus.source import parent
from dhmm.engine import open_engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.locations import Location
from dhmm.models.built_in import resolve_model
from dhmm.models.fit import Origin
from dhmm.models.storage import load_model
from dhmm.reporting.document import require_free
from dhmm.reporting.page import page

_WITHOUT_CORPUS = "Durations, confusions and alignments need --corpus."


class Reported(msgspec.Struct, frozen=True, kw_only=True):
    """What ``report`` wrote.

    Attributes
    ----------
    out : str
        Where the page is.
    corpus : str or None
        The corpus that the model was tried on.
    utterances, flagged : int
        How many were aligned, and how many of those may be wrong.
    """

    out: str
    corpus: str | None
    utterances: int
    flagged: int

    def __str__(self) -> str:
        found = f" {self.flagged:,} of {self.utterances:,} utterances are flagged."
        return f"Wrote {self.out}; open it in a browser." + (found if self.utterances else "")


@documented
def report(
    model: Location,
    out: Location,
    *,
    corpus: Location | None = None,
    lexicon: Location | None = None,
    sample: int = SAMPLE,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Reported:
    """Write one HTML page on a model's training, durations, confusions and worst alignments.

    Parameters
    ----------
    out : path or URL
        The page to write.
    corpus : path or URL, optional
        The corpus or the store to try the model on. The default is the one that it was trained on.
    lexicon : path or URL, optional
        Pronunciations that replace the model's.
    sample : int
        About so many utterances are looked at, spread over the corpus.
    overwrite : bool
        Replace a file that is not a report. An earlier report is replaced without it.

    Returns
    -------
    Reported

    Examples
    --------
    >>> dhmm.report("demo/model", "report.html", corpus="demo/test", sample=2).utterances
    2
    """
    loaded, out = load_model(model), locations.resolve(out)
    require_free(out, "report", overwrite=overwrite)
    origin, diagnosis, notes = loaded.part(Origin), None, []
    is_own = corpus is None
    if is_own and origin:
        corpus, pattern = origin.corpus, pattern or origin.pattern
    if corpus is None or (is_own and not locations.exists(corpus)):
        lost = f"is no longer at {corpus}" if corpus else "is not recorded"
        notes.append(f"The training corpus {lost}. {_WITHOUT_CORPUS}")
        warnings.warn(notes[0], DhmmWarning, stacklevel=2)
    else:
        found = open_corpus(corpus, pattern=pattern, channel=channel)
        with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
            diagnosis = diagnosis_of(loaded, found, lexicon, sample, engine, shared=parent(out))
        if not diagnosis.scores:
            first = diagnosis.skipped[0]
            cause = f"no utterance can be aligned: {first.utterance}: {first.reason}"
            if not is_own:
                raise InputError(cause, file=corpus, remedy=first.remedy)
            notes.append(f"In the training corpus, {cause}. {_WITHOUT_CORPUS}")
    info = ModelInfo.of(loaded, resolve_model(model))
    tried = locations.resolve(corpus) if corpus and diagnosis else None
    count = len(diagnosis.scores) if diagnosis else 0
    seen = "the training corpus; new speech will do worse" if tried == info.corpus else tried
    summary = info._rows() | {"tried on": count and f"{count:,} utterances of {seen}"}
    title = f"Report on {posixpath.basename(info.location)}"
    locations.write_bytes(out, page(title, summary, loaded, diagnosis, notes).encode())
    flagged = diagnosis.flagged if diagnosis else 0
    return Reported(out=out, corpus=tried, utterances=count, flagged=flagged)
