"""``dhmm align``."""

import dhmm
from dhmm.cli import options


def command(
    model: options.Model,
    corpus: options.Corpus,
    out: options.Out,
    lexicon: options.Lexicon = None,
    language: options.Language = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the times of words and phones, and write TextGrids and CTM files.

    Recordings may be of any length. OUT/scores.csv lists the utterances, least trusted first.
    """
    options.run(dhmm.align, locals())
