"""``dhmm rescore``."""

from typing import Annotated, Any

from typer import Argument, Option

import dhmm
from dhmm.cli import options


def _weight(name: str, text: str) -> Any:
    return Option(name, metavar="N", help=f"{text} The default is the lattices' own.")


def command(
    model: options.Model,
    lattices: Annotated[
        str, Argument(metavar="LATTICES", help="The folder that `decode --lattices` wrote.")
    ],
    out: options.Out,
    lm: Annotated[
        str | None, Option("--lm", metavar="FILE", help="Another n-gram language model.")
    ] = None,
    lexicon: Annotated[
        str | None, Option("--lexicon", metavar="FILE", help="The words that decode was given.")
    ] = None,
    lm_weight: Annotated[
        float | None, _weight("--lm-weight", "The language model's scale.")
    ] = None,
    word_penalty: Annotated[
        float | None, _weight("--word-penalty", "The cost of each word, in nats.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Recognise again from lattices, with another language model or other weights."""
    options.run(dhmm.rescore, locals())
