"""``dhmm units``."""

from typing import Annotated

from typer import Option

import dhmm
from dhmm.cli import options


def command(
    model: options.Model,
    corpus: options.Corpus,
    out: options.Out,
    plots: Annotated[
        int, Option("--plots", metavar="N", help="Plot so many utterances; 0 plots nothing.")
    ] = 3,
    pattern: options.Pattern = None,
    channel: options.Channel = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Label a corpus with a model's discovered units.

    The model is one of the recipe `units`. Where the corpus has phone labels, the detectors, the
    segments and the units are measured against them.
    """
    options.run(dhmm.units, locals())
