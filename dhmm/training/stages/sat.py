"""Speaker-adaptive training: from here on, each speaker's frames pass through their own fMLLR."""

from dhmm.models.model import Model
from dhmm.training.speakers import adapting, for_new_speakers
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Situation, Stage, Trait


class Sat(Stage, frozen=True, tag="sat"):
    """Speaker-adaptive training: later stages see each speaker through an fMLLR transform.

    The transforms are fitted to the model as it is now, so repeat the stage after the model has
    improved. An utterance with no speaker counts as a speaker of its own.

    Parameters
    ----------
    fewest_frames
        The stage is left out on a corpus with fewer frames.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, makes=(Trait.ADAPTED,))

    fewest_frames: int = 30_000

    def contract(self, given: Situation) -> Contract:
        is_left_out = given.n_frames < self.fewest_frames
        return self.CONTRACT._replace(makes=()) if is_left_out else self.CONTRACT

    def apply(self, model: Model, run: Run) -> Model:
        if run.store.n_frames < self.fewest_frames:
            return model.noted(
                self.name, f"left out: {run.store.n_frames:,} frames are too few for fMLLR"
            )
        return adapting(for_new_speakers(model, run)).noted(self.name)
