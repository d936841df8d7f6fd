"""Keep some speakers out of training, until ``tune`` has used them."""

import hashlib
from dataclasses import dataclass, replace
from typing import Annotated

from dhmm.models.model import Model
from dhmm.persistence import persistent
from dhmm.spooling.table import Table
from dhmm.training.settings import (
    Positive,
    at_most,
)
from dhmm.training.stage import Contract, DataPart, Run, Stage

_FEWEST_FRAMES, _MOST_FRAMES = 12_000, 200_000
_LARGEST_SHARE = 0.25


@persistent("held_out")
@dataclass(frozen=True)
class HeldOut(DataPart):
    """Speakers who are not trained on."""

    NAME = "held_out"
    ENDS_WITH_RUN = True

    speakers: tuple[str, ...]

    def training_data(self, model: Model, run: Run) -> Run:
        return replace(run, held_out=self.speakers)


class HoldOut(Stage, frozen=True, tag="hold_out"):
    """Keeps some speakers out of training until ``tune``.

    They are chosen by a digest of their names. None is held out if that would give under two
    minutes, or take over a quarter of the corpus.

    Parameters
    ----------
    share
        About this share of the frames is held out, but no more than half an hour.
    """

    CONTRACT = Contract(makes=(HeldOut,))

    share: Annotated[Positive, at_most(_LARGEST_SHARE)] = 0.1

    def apply(self, model: Model, run: Run) -> Model:
        if model.decoding.grammar != "loop":  # No other has weights that are tuned.
            return model
        total = run.store.n_frames
        pieces = Table(3, ((_shuffled(name), name, n) for name, n in run.store.speaker_pieces()))
        wanted, chosen, size = min(self.share * total, _MOST_FRAMES), [], 0
        for own in pieces.grouped():
            if size >= wanted:
                break
            frames = sum(n_frames for _, _, n_frames in own)
            if size + frames <= min(2 * wanted, _LARGEST_SHARE * total):
                chosen.append(own[0][1])
                size += frames
        if size < _FEWEST_FRAMES:
            return model.noted(
                self.name,
                "the corpus is too small to hold out a speaker, so the weights stay at defaults",
            )
        note = (
            f"held out {len(chosen):,} of {run.store.n_speakers:,} speakers, with {size:,} frames"
        )
        return model.with_parts(HeldOut(tuple(sorted(chosen)))).noted(self.name, note)


def _shuffled(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogateescape")).hexdigest()
