"""``dhmm recipes``."""

from typing import Annotated

from typer import Argument

import dhmm
from dhmm.cli import options


def command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The recipe to print.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the recipes, or print one to copy and change."""
    options.run(dhmm.recipes, locals())
