"""``dhmm compare``."""

from typing import Annotated

from typer import Option

import dhmm
from dhmm.cli import options


def command(
    corpus: options.Corpus,
    out: options.Out,
    recipes: Annotated[
        list[str] | None,
        Option("--recipe", metavar="NAME|FILE.toml", help="A recipe. Repeat it for several."),
    ] = None,
    states: Annotated[
        list[int] | None,
        Option("--states", metavar="N", help="Give each unit N states. Repeat it for several."),
    ] = None,
    snrs: Annotated[
        list[float] | None,
        Option("--snr", metavar="DB", help="Also test at this SNR. Repeat it for several."),
    ] = None,
    noise: Annotated[
        str | None, Option("--noise", metavar="FILE", help="Audio to use in place of white noise.")
    ] = None,
    folds: Annotated[
        int | None,
        Option(
            "--folds",
            metavar="N",
            help="The number of folds. The default is one for each of up to 8 speakers, or else 5.",
        ),
    ] = None,
    test: Annotated[
        str | None, Option("--test", metavar="CORPUS", help="Test on this, in place of folds.")
    ] = None,
    seed: Annotated[
        int, Option("--seed", metavar="N", help="The seed of the folds and the noise.")
    ] = 0,
    lexicon: options.Lexicon = None,
    units: Annotated[
        str | None, Option("--units", metavar="phones|words|letters", help="As for train.")
    ] = None,
    lm: Annotated[str | None, Option("--lm", metavar="FILE.arpa", help="As for decode.")] = None,
    grammar: Annotated[
        str | None, Option("--grammar", metavar="loop|isolated|FILE.slf", help="As for decode.")
    ] = None,
    encoder: options.Encoder = None,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train and test recipes on the same folds of speakers, clean and in noise."""
    options.run(dhmm.compare, locals())
