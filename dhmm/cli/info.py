"""``dhmm info``."""

from typing import Annotated

from typer import Argument

import dhmm
from dhmm.cli import options


def command(
    location: Annotated[str, Argument(metavar="MODEL|STORE", help="A folder or a URL.")],
    as_json: options.Json = False,
) -> None:
    """Describe a model or a store."""
    options.run(dhmm.info, locals())
