"""``dhmm import``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options

_Sources = Annotated[
    list[str],
    Argument(
        metavar="SOURCE...",
        help="HTK's model files or their folder; HTK or Kaldi features; an MLF; or a dictionary.",
    ),
]
_TiedList = Annotated[
    str | None, Option("--tied-list", metavar="FILE", help="The list of models, tied or not.")
]
_Configs = Annotated[
    list[str] | None,
    Option("--config", metavar="FILE", help="HCopy's settings, for decoding audio. Repeatable."),
]
_Grammar = Annotated[
    str | None, Option("--grammar", metavar="FILE.slf", help="The network to decode with.")
]
_Contexts = Annotated[
    str | None,
    Option(
        "--contexts",
        metavar="word-internal|cross-word",
        help="How triphones were trained, if the list and the settings do not show it.",
    ),
]
_Silence = Annotated[
    str | None, Option("--silence", metavar="NAME", help="The model of silence, if it is not sil.")
]
_SampleRate = Annotated[
    int | None, Option("--sample-rate", metavar="HZ", help="The sample rate of the training audio.")
]


def command(
    source: _Sources,
    out: Annotated[str, Argument(metavar="OUT", help="The folder for the model, store or files.")],
    tied_list: _TiedList = None,
    lexicon: options.Lexicon = None,
    config: _Configs = None,
    grammar: _Grammar = None,
    contexts: _Contexts = None,
    silence: _Silence = None,
    sample_rate: _SampleRate = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Read HTK's models, labels and dictionaries, or HTK's and Kaldi's features.

    Files named tiedlist, dict and config are found beside the models, or one folder up.
    """
    options.run(dhmm.import_, locals())
