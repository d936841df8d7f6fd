"""``dhmm features``."""

from typing import Annotated

from typer import Argument

import dhmm
from dhmm.cli import options


def command(
    corpus: options.Corpus,
    store: Annotated[str, Argument(metavar="STORE", help="The folder or URL of the store.")],
    recipe: options.Recipe = "auto",
    encoder: options.Encoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    tier: options.Tier = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Extract a corpus's features once, into a store that other commands take.

    Run it again after the corpus has changed or grown: only new audio is analysed.
    """
    options.run(dhmm.features, locals())
