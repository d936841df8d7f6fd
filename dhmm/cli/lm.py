"""``dhmm lm``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options


def command(
    text: Annotated[
        list[str] | None,
        Argument(
            metavar="TEXT",
            help="Files with a sentence on each line, corpora or stores; or one language model.",
        ),
    ] = None,
    out: Annotated[
        str | None,
        Argument(
            metavar="OUT",
            help="The file to write, gzipped if it ends in .gz. Testing a model needs none.",
        ),
    ] = None,
    order: Annotated[
        int, Option("--order", metavar="N", help="The length of the longest n-grams.")
    ] = 3,
    lexicon: Annotated[
        str | None,
        Option("--lexicon", metavar="FILE", help="Include these words, seen in the text or not."),
    ] = None,
    max_words: Annotated[
        int | None,
        Option("--max-words", metavar="N", help="Keep the commonest words; others become <unk>."),
    ] = None,
    vocabulary: Annotated[
        str | None,
        Option("--vocabulary", metavar="FILE", help="Keep the words of this list or corpus."),
    ] = None,
    min_count: Annotated[
        int, Option("--min-count", metavar="N", help="Drop the n-grams seen fewer times.")
    ] = 1,
    prune: Annotated[
        float,
        Option(
            "--prune",
            metavar="SHARE",
            help="Drop n-grams that change the perplexity by less than this, such as 1e-7.",
        ),
    ] = 0.0,
    test: Annotated[
        str | None, Option("--test", metavar="TEXT", help="Give the perplexity on this text.")
    ] = None,
    compiled: Annotated[
        bool, Option("--compiled", help="Write the form that loads at once, and not ARPA.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    as_json: options.Json = False,
) -> None:
    """Estimate, compile or test an n-gram language model for `dhmm decode --lm`."""
    if not text:  # The parser gives a lone argument to the last place.
        text, out = [out] if out else [], None
    options.run(dhmm.lm, locals())
