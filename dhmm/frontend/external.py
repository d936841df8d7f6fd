"""Features that another program computed: they are read from its files, never from audio."""

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.frontend.analysis import Analysis
from dhmm.persistence import persistent


@persistent("external_analysis")
class External(Analysis, frozen=True, kw_only=True, tag="external"):
    """Features that another program has computed.

    Parameters
    ----------
    values
        The number of values in a frame, or 0 for as many as the files have.
    kind
        HTK's parameter kind, if it is known.
    delta_windows
        The window of each order of the deltas that the kind has and a file lacks.
    """

    values: int = 0
    kind: str | None = None
    delta_windows: tuple[int, int, int] = (2, 2, 2)

    @property
    def width(self) -> int:
        return self.values

    def analyse(self, waveform: Array, sample_rate: int) -> Array:
        raise InputError(
            "the front end takes features that another program computed, and this is audio",
            remedy="Give a list of HTK or Kaldi feature files, made as those for training were.",
        )
