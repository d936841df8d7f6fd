"""Have a model of isolated words adapt to each speaker of whom it is given many clips."""

from dhmm.methods.word_models import speaker_means
from dhmm.models.model import Model
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Situation, Stage


class SpeakerMeans(Stage, frozen=True, tag="speaker_means"):
    """Makes decoding adapt the means to each speaker by unsupervised MAP. Nothing is trained.

    It takes four clips of the speaker for each word of a vocabulary of up to 200, with 60 % of the
    words among them.

    Parameters
    ----------
    rounds
        The rounds of recognition and estimation.
    scale
        A clip is shared among its three best words by their scores times this.
    prior_frames
        A trained mean counts as so many frames.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, makes=(speaker_means.SpeakerMeans,))

    rounds: Count = 6
    scale: Positive = 0.015
    prior_frames: Positive = 15.0

    def contract(self, given: Situation) -> Contract:
        return self.CONTRACT if given.isolated else Contract()

    def apply(self, model: Model, run: Run) -> Model:
        if not model.decoding.isolated:
            return model
        part = speaker_means.SpeakerMeans(self.rounds, self.scale, self.prior_frames)
        return model.with_parts(part)
