"""How a model of isolated words moves its means towards a voice while it listens."""

from dataclasses import dataclass

from dhmm.persistence import persistent


@persistent("speaker-means")
@dataclass(frozen=True)
class SpeakerMeans:
    """The part ``speaker_means``: the settings of the stage of that name."""

    rounds: int
    scale: float
    prior_frames: float
