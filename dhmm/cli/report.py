"""``dhmm report``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options


def command(
    model: options.Model,
    out: Annotated[str, Argument(metavar="OUT.html", help="The page to write.")],
    corpus: Annotated[
        str | None,
        Option("--corpus", metavar="CORPUS", help="Try the model on this, not on its own corpus."),
    ] = None,
    lexicon: options.Lexicon = None,
    sample: Annotated[
        int, Option("--sample", metavar="N", help="Look at about so many utterances.")
    ] = 2000,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write one HTML page on a model's training, confusions and worst alignments."""
    options.run(dhmm.report, locals())
