"""Have a model of isolated words adapt to each speaker of whom it is given many clips."""

from dhmm.methods.word_models import speaker_means
from dhmm.models.model import Model
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage


class SpeakerMeans(Stage, frozen=True, tag="speaker_means"):
    """Decoding makes so many ``rounds`` of MAP estimation of the means, with no transcripts.

    A clip is shared among its candidates by their scores times ``scale``, and each trained mean
    has the weight of ``prior_frames``. Nothing is learned in training.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, makes=(speaker_means.SpeakerMeans,))

    rounds: int = 6
    scale: float = 0.015
    prior_frames: float = 15.0

    def __post_init__(self) -> None:
        self.require_positive("rounds", "scale", "prior_frames")

    def apply(self, model: Model, run: Run) -> Model:
        if not model.decoding.isolated:
            return model
        diagonal_mixtures(model, self.name)
        part = speaker_means.SpeakerMeans(self.rounds, self.scale, self.prior_frames)
        return model.with_parts(part)
