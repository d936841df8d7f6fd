"""One stretch of a recording, with what is known about it."""

import msgspec

from dhmm.corpus.noise import Noise
from dhmm.formats.intervals import Interval
from dhmm.formats.names import safe_relative_path
from dhmm.formats.seals import Seal

_BEGINNING = 0.0


class Utterance(msgspec.Struct, frozen=True, omit_defaults=True):
    """What every corpus reader yields. Times are in seconds."""

    id: str  # unique in its corpus; like `recording` and `speaker`, it has no white space
    audio: str  # a resolved location
    recording: str
    speaker: str | None = None
    words: tuple[str, ...] | None = None  # as the user spelled them; None without a transcript
    start: float = _BEGINNING
    end: float | None = None  # None for the end of the recording
    channel: int | None = None  # from 0; None mixes the channels
    sex: str | None = None  # "f" or "m"
    phones: tuple[Interval, ...] | None = None  # times from `start`
    word_times: tuple[Interval, ...] | None = None  # times from `start`
    tier: str | None = None  # the TextGrid tier of utterances that it came from
    source: str = ""  # "file, line N", for messages
    recording_name: str | None = None  # the name with its spaces, where `recording` lost them
    is_features: bool = False  # whether `audio` names frames that HTK or Kaldi computed
    archive_offset: int | None = None  # the byte at which they start in a Kaldi archive
    noise: Noise | None = None  # added as the audio is read
    frame_shift: float | None = None  # of Kaldi's features, where their folder states it
    channel_name: str | None = None  # what the corpus calls the channel, as a CTM's "B"
    is_rough: bool = False  # whether its speech may lie a second or more outside its times
    turns: "tuple[Utterance, ...] | None" = None  # what `words` is made of; their times are unsure
    line_starts: tuple[int, ...] = ()  # the words that begin the transcript's later lines
    seal: Seal | None = None  # of the TextGrid that its times came from, if dhmm wrote that

    def __post_init__(self) -> None:
        # msgspec knows a default by identity. A copy on a worker must encode, and digest, alike.
        if self.start == 0:
            msgspec.structs.force_setattr(self, "start", _BEGINNING)

    @property
    def ctm_channel(self) -> str:
        """The channel as a CTM names it: as the corpus did, or else by its number from 1."""
        return self.channel_name or str((self.channel or 0) + 1)

    @property
    def output_stem(self) -> str:
        """Where a file about the recording goes inside an output folder, less its extension."""
        return safe_relative_path(self.recording_name or self.recording)
