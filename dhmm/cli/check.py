"""``dhmm check``."""

from typing import Annotated

from typer import Exit, Option

import dhmm
from dhmm.cli import options


def command(
    corpus: options.Corpus,
    lexicon: options.Lexicon = None,
    language: options.Language = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    tier: options.Tier = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 2 on any problem.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """List everything in a corpus that would go wrong, each with its remedy.

    The exit status is 2 if training could not run at all.
    """
    result = options.run(dhmm.check, locals(), own=["strict"])
    if result.would_fail or (strict and result.problems):
        raise Exit(2)
