"""``dhmm review``."""

from typing import Annotated

from typer import Argument, Option

import dhmm
from dhmm.cli import options

_Page = Annotated[
    str | None, Option("--page", metavar="FILE", help="Write this, not OUT/review.html.")
]
_Most = Annotated[int, Option("--most", metavar="N", help="Show so many stretches.")]
_Skip = Annotated[
    int, Option("--skip", metavar="N", help="Pass over so many of the worst, for a later page.")
]


def command(
    out: Annotated[str, Argument(metavar="OUT", help="The folder that align wrote.")],
    page: _Page = None,
    most: _Most = 200,
    skip: _Skip = 0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a page on which to see and hear an alignment's doubtful stretches, worst first."""
    options.run(dhmm.review, locals())
