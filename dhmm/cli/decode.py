"""``dhmm decode``."""

from typing import Annotated, Any

from typer import Option

import dhmm
from dhmm.cli import options


def _search(name: str, text: str) -> Any:
    return Option(name, metavar="N", help=f"{text} The default is the model's.")


def command(
    model: options.Model,
    corpus: options.Corpus,
    out: options.Out,
    lm: Annotated[
        str | None,
        Option(
            "--lm", metavar="FILE", help="An n-gram language model, as an ARPA file or compiled."
        ),
    ] = None,
    grammar: Annotated[
        str | None,
        Option(
            "--grammar",
            metavar="loop|isolated|phones|FILE.slf",
            help="What may be said: any string of words, one word, any string of phones, or the "
            "strings of a network. The default is the model's.",
        ),
    ] = None,
    lexicon: Annotated[
        str | None, Option("--lexicon", metavar="FILE", help="More words, in the model's phones.")
    ] = None,
    lm_weight: Annotated[
        float | None, _search("--lm-weight", "The language model's scale.")
    ] = None,
    word_penalty: Annotated[
        float | None, _search("--word-penalty", "The cost of each word, in nats.")
    ] = None,
    beam: Annotated[float | None, _search("--beam", "The pruning beam, in nats.")] = None,
    max_active: Annotated[
        int | None, _search("--max-active", "The most paths to keep in a frame.")
    ] = None,
    n_best: Annotated[
        int, Option("--n-best", metavar="N", help="Also write up to N strings to OUT/nbest.")
    ] = 1,
    lattices: Annotated[
        bool, Option("--lattices", help="Also write word lattices, for HTK, Kaldi and rescore.")
    ] = False,
    reject: Annotated[
        float | None,
        Option("--reject", metavar="0..1", help="Reject an isolated word of lower confidence."),
    ] = None,
    search: Annotated[
        str | None,
        Option(
            "--search",
            metavar="NAME",
            help="For a segmental model's phones: exact, viterbi, beam or thesis; or, with the "
            "labels' boundaries, known or classify.",
        ),
    ] = None,
    encoder: options.MovedEncoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Recognise a corpus: write OUT/text, and a CTM with times and confidences."""
    options.run(dhmm.decode, locals())
