"""``dhmm demo``."""

from typing import Annotated

from typer import Argument

import dhmm
from dhmm.cli import options


def command(
    folder: Annotated[
        str, Argument(metavar="[DIR]", help="The folder for the corpus, the model and the results.")
    ] = "dhmm-demo",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Synthesise some speech, then train, decode, align and score. Nothing is downloaded."""
    options.run(dhmm.demo, locals())
