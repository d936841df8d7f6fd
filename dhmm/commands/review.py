"""Make a page of an alignment's doubtful stretches, from its output."""

import posixpath

import msgspec

from dhmm import locations
from dhmm.aligner.aligned_files import SCORES
from dhmm.aligner.measurements import PHONES, WORDS
from dhmm.errors import InputError
from dhmm.locations import Location
from dhmm.reporting.document import require_free
from dhmm.reporting.review_page import review_page
from dhmm.reporting.stretches import findings_in


class Reviewed(msgspec.Struct, frozen=True, kw_only=True):
    """What ``review`` wrote.

    Attributes
    ----------
    page : str
        Where the page is.
    stretches : int
        How many stretches of the alignment have marks.
    shown : int
        How many of them are on the page.
    without_sound : int
        How many of those cannot be heard, because their audio could not be read.
    """

    page: str
    stretches: int
    shown: int
    without_sound: int

    def __str__(self) -> str:
        shown = f"It shows {self.shown:,} of {self.stretches:,} marked stretches."
        silent = f" The audio of {self.without_sound:,} could not be read." * bool(
            self.without_sound
        )
        found = shown + silent if self.stretches else "Nothing is marked."
        return f"Wrote {self.page}; open it in a browser. {found}"


def review(
    out: Location,
    *,
    page: Location | None = None,
    most: int = 200,
    skip: int = 0,
    overwrite: bool = False,
) -> Reviewed:
    """Write one HTML page on which the doubtful stretches of an alignment are seen and heard.

    Nothing is aligned again. The audio must still be where ``align`` read it.

    Parameters
    ----------
    out : path or URL
        The folder that ``align`` wrote.
    page : path or URL, optional
        The page to write. The default is ``review.html`` in ``out``.
    most : int
        So many stretches are shown, worst first.
    skip : int
        So many of the worst are passed over, for a later page.
    overwrite : bool
        Replace a file that is not a review. An earlier review is replaced without it.

    Returns
    -------
    Reviewed

    Examples
    --------
    >>> aligned = dhmm.align("demo/model", "demo/test", "aligned")
    >>> dhmm.review("aligned", most=1).shown
    1
    """
    if most < 1 or skip < 0:
        raise InputError(f"--most must be 1 or more and --skip 0 or more, not {most} and {skip}")
    out = locations.resolve(out)
    for name in (WORDS, PHONES, SCORES):
        if not locations.is_file(locations.join(out, name)):
            remedy = "Name the folder that `dhmm align` wrote. If that lacks it, align again."
            raise InputError(f"there is no {name} here", file=out, remedy=remedy)
    page = locations.resolve(page or locations.join(out, "review.html"))
    require_free(page, "review", overwrite=overwrite)
    found = findings_in(out, skip, most)
    if skip and not found.stretches:
        cause = f"there are only {found.n_stretches:,} marked stretches"
        raise InputError(cause, file=out, remedy=f"Skip fewer than {skip:,}.")
    text, without_sound = review_page(f"Review of {posixpath.basename(out)}", found, skip)
    locations.write_bytes(page, text.encode())
    return Reviewed(
        page=page,
        stretches=found.n_stretches,
        shown=len(found.stretches),
        without_sound=without_sound,
    )
