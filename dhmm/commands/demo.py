"""The whole job on synthetic speech: nothing to download."""

import os
import shlex
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.commands.align import align
from dhmm.commands.arguments import documented
from dhmm.commands.decode import decode
from dhmm.commands.printing import table
from dhmm.commands.score import score
from dhmm.commands.train import train
from dhmm.corpus.synthesis import write_corpus
from dhmm.jobs.claim import claim
from dhmm.locations import Location


class Demo(msgspec.Struct, frozen=True, kw_only=True):
    """What ``demo`` made and measured.

    Attributes
    ----------
    folder : str
        Where everything is.
    training_utterances, test_utterances : int
        The sizes of the two corpora.
    words : int
        The number of words in the test corpus.
    error_rate : float
        The word error rate, in per cent.
    boundary_error_ms : float
        The mean distance of the aligned word boundaries from the true ones.
    """

    folder: str
    training_utterances: int
    test_utterances: int
    words: int
    error_rate: float
    boundary_error_ms: float

    def __str__(self) -> str:
        def at(name: str) -> str:
            return shlex.quote(f"{self.folder}/{name}")

        rows = {
            "trained on": f"{self.training_utterances} synthetic digit strings, in {at('train')}",
            "tested on": f"{self.test_utterances} from other voices, in {at('test')}",
            "word errors": f"{self.error_rate:.1f} % of {self.words} words, in {at('decoded')}",
            "boundaries": f"{self.boundary_error_ms:.1f} ms from the truth on average, "
            f"in {at('aligned')}",
        }
        steps = [
            f"dhmm report {at('model')} {at('report.html')} --corpus {at('test')}",
            f"dhmm decode {at('model')} {at('test')} {at('phones')} --grammar phones",
            "dhmm check YOUR_CORPUS --lexicon YOUR_LEXICON",
            "dhmm train YOUR_CORPUS model --lexicon YOUR_LEXICON",
        ]
        return "\n".join([*table(rows), "", "Try next:", *(f"  {step}" for step in steps)])


@documented
def demo(
    folder: Location = "dhmm-demo",
    *,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Demo:
    """Synthesise a corpus of digit strings, then train, decode, align and score.

    Parameters
    ----------
    folder : path or URL
        Where the corpus, the model and the results go.

    Returns
    -------
    Demo
        The sizes of the corpus, and the errors of recognition and alignment.

    Examples
    --------
    >>> dhmm.demo("demo").test_utterances
    36
    """
    where = {"workers": workers, "scheduler": scheduler, "client": client, "overwrite": True}
    with claim(folder, "demo", {}, overwrite=overwrite) as claimed:
        with progress.bar("Synthesising speech", None):
            corpus = write_corpus(claimed.location, test_voices=3)
        model, decoded, aligned = (
            locations.join(claimed.location, name) for name in ("model", "decoded", "aligned")
        )
        trained = train(corpus.train, model, lexicon=corpus.lexicon, recipe="mono", **where)
        heard = decode(model, corpus.test, decoded, **where)
        align(model, corpus.test, aligned, **where)
        words = score(corpus.test, locations.join(decoded, "text"))
        truth = locations.join(corpus.truth, "test", "words.ctm")
        times = score(truth, locations.join(aligned, "words.ctm")).boundaries
        assert times is not None
        claimed.finish(sweep=False)
    return Demo(
        folder=os.fspath(folder).rstrip("/"),
        training_utterances=trained.utterances,
        test_utterances=heard.utterances,
        words=words.total,
        error_rate=words.error_rate,
        boundary_error_ms=times.mean_ms,
    )
