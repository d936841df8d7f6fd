"""``dhmm train``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options

_Model = Annotated[str, Argument(metavar="MODEL", help="The folder to write the model to.")]
_Units = Annotated[
    str | None,
    Option(
        "--units",
        metavar="phones|words|letters",
        help="What gets an HMM. The default is phones, given a lexicon or labels, or else words.",
    ),
]
_Letters = Annotated[
    str | None,
    Option("--letters", metavar="MARKS", help="With --units letters: marks that are letters too."),
]
_From = Annotated[
    str | None,
    Option("--from", metavar="MODEL|none", help="A model to start from, or none for a flat start."),
]
_Tandem = Annotated[
    bool, Option("--tandem", help="Add the outputs of articulatory detectors to the features.")
]


def command(
    corpus: options.Corpus,
    model: _Model,
    lexicon: options.Lexicon = None,
    rules: options.Rules = None,
    phones: options.Phones = False,
    units: _Units = None,
    recipe: options.Recipe = "auto",
    start_from: _From = None,
    phone_map: options.PhoneMap = None,
    times: options.Times = "auto",
    tandem: _Tandem = False,
    language: options.Language = None,
    letters: _Letters = None,
    encoder: options.Encoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    tier: options.Tier = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a model on audio and its transcripts.

    If it is stopped, the same command goes on from the last finished pass.
    """
    options.run(dhmm.train, locals())
