"""``dhmm adapt``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options

_NewModel = Annotated[str, Argument(metavar="NEW_MODEL", help="The folder for the adapted model.")]
_PriorFrames = Annotated[
    float,
    Option("--prior-frames", metavar="N", help="MAP's weight on each old mean, in frames."),
]


def command(
    model: options.Model,
    corpus: options.Corpus,
    new_model: _NewModel,
    lexicon: options.Lexicon = None,
    rules: options.Rules = None,
    phones: options.Phones = False,
    phone_map: options.PhoneMap = None,
    times: options.Times = "auto",
    prior_frames: _PriorFrames = 10.0,
    encoder: options.MovedEncoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    tier: options.Tier = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Adapt a model to a new voice or room, from a little transcribed speech."""
    options.run(dhmm.adapt, locals())
