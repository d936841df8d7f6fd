"""``dhmm lm``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options


def command(
    text: Annotated[
        str, Argument(metavar="TEXT", help="A file with a sentence a line, a corpus or a store.")
    ],
    out: Annotated[str, Argument(metavar="OUT.arpa", help="The file to write; .gz compresses.")],
    order: Annotated[int, Option("--order", metavar="N", help="The longest n-grams.")] = 3,
    lexicon: Annotated[
        str | None,
        Option("--lexicon", metavar="FILE", help="Include these words, seen in the text or not."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    as_json: options.Json = False,
) -> None:
    """Estimate an n-gram language model for `dhmm decode --lm`."""
    result = dhmm.lm(text, out, order=order, lexicon=lexicon, overwrite=overwrite)
    options.show(result, as_json=as_json)
