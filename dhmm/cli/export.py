"""``dhmm export``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options

_Source = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A model; a corpus or a store; the output of decode or align; or a lexicon.",
    ),
]
_Without = Annotated[
    list[str] | None,
    Option("--without", metavar="NAME", help="Leave out what HTK cannot hold. Repeatable."),
]
_Model = Annotated[
    str | None,
    Option("--model", metavar="MODEL", help="Write the features that this model scores."),
]
_Configs = Annotated[
    list[str] | None,
    Option("--config", metavar="FILE", help="Write the features of HCopy's settings. Repeatable."),
]


def command(
    source: _Source,
    out: options.Out,
    to: Annotated[
        str,
        Option(
            "--to",
            metavar="htk|kaldi",
            help="Whose formats to write. Only features can be written for Kaldi.",
        ),
    ] = "htk",
    without: _Without = None,
    model: _Model = None,
    config: _Configs = None,
    compress: Annotated[
        bool, Option("--compress", help="Write HTK's features in 16 bits.")
    ] = False,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a model as one .zip; or models, labels, lexicons and features for HTK and Kaldi."""
    options.run(dhmm.export, locals())
