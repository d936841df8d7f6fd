"""Arguments and options that commands share, and the call of a command's function.

Paths are strings, because any of them may be a URL.
"""

import json
from collections.abc import Callable, Collection
from typing import Annotated, Any, TypeVar

import msgspec
from typer import Argument, Option

Result = TypeVar("Result")

Corpus = Annotated[
    str, Argument(metavar="CORPUS", help="Audio and transcripts in any known layout, or a store.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="A model's folder or .zip, or english.")]
Out = Annotated[str, Argument(metavar="OUT", help="The folder for the results.")]

Lexicon = Annotated[
    str | None, Option("--lexicon", metavar="FILE", help="The pronunciations of the words.")
]
Rules = Annotated[
    str | None,
    Option("--rules", metavar="FILE", help="Spelling rules, in place of a lexicon or beside one."),
]
Phones = Annotated[
    bool, Option("--phones", help="The transcripts are phones, in IPA, X-SAMPA or ARPAbet.")
]
PhoneMap = Annotated[
    str | None,
    Option(
        "--phone-map",
        metavar="FILE",
        help="A table of your phones, and the model's phone for each.",
    ),
]
Times = Annotated[
    str,
    Option(
        "--times",
        metavar="auto|keep|ignore",
        help="Whether times in TextGrids are kept as corrections.",
    ),
]
Language = Annotated[
    str | None,
    Option(
        "--language",
        metavar="CODE",
        help="Read numbers in this language, such as en or pt-PT. The default is the lexicon's.",
    ),
]
Recipe = Annotated[
    str,
    Option("--recipe", metavar="NAME|FILE.toml", help="A recipe; `dhmm recipes` lists them."),
]
Encoder = Annotated[
    str | None,
    Option(
        "--encoder",
        metavar="NAME|FOLDER",
        help="Use a pretrained encoder's frames, as in facebook/wav2vec2-base-960h.",
    ),
]
MovedEncoder = Annotated[
    str | None,
    Option(
        "--encoder", metavar="NAME|FOLDER", help="Where the model's encoder is, if it has moved."
    ),
]
Pattern = Annotated[
    str | None,
    Option(
        "--pattern",
        metavar="PATTERN",
        help="Take labels from file names, as in '{text}_{speaker}_{take}.wav'.",
    ),
]
Channel = Annotated[
    int | None,
    Option("--channel", metavar="N", help="Use this channel, from 0, and not the mix of all."),
]
Tier = Annotated[
    list[str] | None,
    Option("--tier", metavar="NAME", help="A tier that holds speech. Repeat it for several."),
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Use N local processes. The default is every core."),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS|FILE",
        help="Run on a Dask cluster. DASK_SCHEDULER_ADDRESS does the same.",
    ),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Write into a folder that holds something else.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def run(
    function: Callable[..., Result], arguments: dict[str, Any], *, own: Collection[str] = ()
) -> Result:
    """Call a function with a command's ``arguments``, which have its parameters' names, and print
    the result. It is not given the command's ``own``, nor None, for which its default stands."""
    withheld = {"as_json", *own}
    given = {name: value for name, value in arguments.items() if value is not None}
    result = function(**{name: given[name] for name in given.keys() - withheld})
    _show(result, as_json=arguments["as_json"])
    return result


def _show(result: Any, *, as_json: bool) -> None:
    """Print a command's result on standard output: ``str(result)``, or its fields as JSON."""
    if not as_json:
        print(result)
        return
    fields = msgspec.to_builtins(result, enc_hook=_plain)
    try:
        print(msgspec.json.format(msgspec.json.encode(fields)).decode())
    except UnicodeEncodeError:  # A file's name need not be valid Unicode.
        print(json.dumps(fields, indent=2))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
