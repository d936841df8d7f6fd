"""``dhmm align``."""

from typing import Annotated

from typer import Option

import dhmm
from dhmm.cli import options

_Format = Annotated[
    list[str] | None,
    Option("--format", metavar="eaf|srt|vtt|json", help="Write this too. Repeat it for several."),
]
_Cues = Annotated[str, Option("--cues", metavar="line|sentence", help="What one subtitle holds.")]
_PauseLabel = Annotated[
    str, Option("--pause-label", metavar="TEXT", help="Label pauses, which are otherwise empty.")
]
_Strict = Annotated[
    bool, Option("--strict", help="Trust the transcripts: place every phone, however it fits.")
]


def command(
    model: options.Model,
    corpus: options.Corpus,
    out: options.Out,
    lexicon: options.Lexicon = None,
    rules: options.Rules = None,
    phones: options.Phones = False,
    phone_map: options.PhoneMap = None,
    language: options.Language = None,
    encoder: options.MovedEncoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    tier: options.Tier = None,
    format: _Format = None,
    cues: _Cues = "line",
    pause_label: _PauseLabel = "",
    strict: _Strict = False,
    times: options.Times = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the times of words and phones, and write TextGrids, tables and CTM files.

    Recordings may be of any length. OUT/scores.csv lists the utterances, least trusted first.
    """
    options.run(dhmm.align, locals())
