"""How a model fitted its training data, for the summary and the report."""

from dataclasses import dataclass

from dhmm.arrays import Array
from dhmm.models.parts import Aspect, Provenance
from dhmm.persistence import persistent


@persistent("fit")
@dataclass(frozen=True, eq=False)
class Fit(Provenance):
    """What the last pass found."""

    NAME = "fit"
    DEPENDS_ON = (Aspect.TYING,)

    n_utterances: int
    n_frames: int
    occupancy: Array  #: [emission]
    worst: tuple[tuple[float, str], ...]  #: The lowest log-likelihoods a frame, and their ids.
    skipped: tuple[tuple[str, str], ...]  #: Utterances that had no path, and why.


@persistent("origin")
@dataclass(frozen=True)
class Origin(Provenance):
    """What a model was trained on."""

    NAME = "origin"

    corpus: str | None
    recipe: str
    n_speakers: int
    missing_words: dict[str, int]
    inputs: str  #: A digest of the data, the lexicon and the recipe.
    pattern: str | None = None
