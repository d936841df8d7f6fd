"""``dhmm score``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options


def command(
    reference: Annotated[
        str, Argument(metavar="REF", help="A corpus, a store, or a text, CTM or MLF file.")
    ],
    hypothesis: Annotated[
        str, Argument(metavar="HYP", help="A folder that decode or align wrote, or such a file.")
    ],
    level: Annotated[
        str | None,
        Option(
            "--level",
            metavar="words|phones",
            help="What to compare. The default is what HYP holds.",
        ),
    ] = None,
    phone_map: Annotated[
        str | None,
        Option(
            "--phone-map",
            metavar="NAME|FILE",
            help="Classes of phones: timit39 (the default for TIMIT), timit48, none, or a file.",
        ),
    ] = None,
    exact: Annotated[
        bool, Option("--exact", help="Count letter case, punctuation and noises as errors.")
    ] = False,
    pattern: options.Pattern = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Count word or phone errors, and errors of timing where both sides have times."""
    options.run(dhmm.score, locals())
