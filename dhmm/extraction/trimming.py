"""An utterance cut down to its speech, with its labels moved to match."""

from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.corpus.time_labels import is_pause
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.frontend.endpoints import Endpoints


def trimmed(
    utterance: Utterance, waveform: Array, sample_rate: int, endpoints: Endpoints
) -> tuple[Utterance, Array]:
    """A word or a phone that is cut away stays in the transcript, with no length."""
    first, stop = endpoints.find(waveform, sample_rate)
    before, length = first / sample_rate, (stop - first) / sample_rate

    def within(time: float) -> float:
        return round(min(max(time - before, 0.0), length), 9)

    def moved(labels: tuple[Interval, ...] | None) -> tuple[Interval, ...] | None:
        clipped = (Interval(within(i.start), within(i.end), i.label) for i in labels or ())
        return tuple(i for i in clipped if i.end > i.start or not is_pause(i.label)) or None

    shorter = replace(
        utterance,
        start=utterance.start + before,
        end=utterance.start + before + length,
        phones=moved(utterance.phones),
        word_times=moved(utterance.word_times),
    )
    return shorter, waveform[first:stop]
