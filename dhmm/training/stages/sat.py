"""Speaker-adaptive training: from here on, each speaker's frames pass through their own fMLLR."""

from dhmm.models.model import Model
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.speakers import adapting, for_new_speakers
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait


class Sat(Stage, frozen=True, tag="sat"):
    """Fits every speaker to the model as it is now. Repeat it after the model has improved.

    An utterance with no speaker counts as one. With under ``fewest_frames``, nothing changes.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, makes=(Trait.ADAPTED,))

    fewest_frames: int = 30_000

    def apply(self, model: Model, run: Run) -> Model:
        diagonal_mixtures(model, self.name)
        if run.store.n_frames < self.fewest_frames:
            return model.noted(self.name, f"left out: {run.store.n_frames:,} frames are too few")
        return adapting(for_new_speakers(model, run)).noted(self.name)
