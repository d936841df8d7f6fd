from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.synthesis import synthesise

WORDS = ("one", "two", "six", "seven")


def _write(folder, name, waveform, text):
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / f"{text}_{name}.wav", waveform, 16000)


class Commands:
    """Four words from six voices, with bad clips among them, and two more voices to test on."""

    pattern = "{text}_{speaker}_{take}.wav"

    def __init__(self, folder: Path):
        self.train, self.test, self.folder = folder / "train", folder / "test", folder
        self.clips, self.others = [], []
        for number, speech in enumerate(synthesise(range(8), 20, words=(1, 1))):
            tested = number >= 120
            if speech.text in WORDS:
                _write(self.test if tested else self.train, speech.id, speech.waveform, speech.text)
            if tested:
                (self.clips if speech.text in WORDS else self.others).append(speech)
        rare = next(speech for speech in self.others if speech.text == "five")
        _write(self.train, "f01_900", rare.waveform, "five")
        _write(self.train, "f01_901", np.zeros(8000), "one")
        _write(self.train, "f01_902", self.clips[0].waveform[4000:4300], "two")

    def model(self, recipe):
        if not (path := self.folder / recipe).exists():
            with pytest.warns(dhmm.DhmmWarning, match="single example .1.: five"):
                dhmm.train(self.train, path, recipe=recipe, pattern=self.pattern, workers=1)
        return path


@pytest.fixture(scope="session")
def commands(tmp_path_factory):
    return Commands(tmp_path_factory.mktemp("commands"))
