"""MFCC extraction against kaldi-native-fbank, on one core, from samples already in memory."""

import kaldi_native_fbank as peer
import numpy as np

from benchmarks.harness import DATA, best_time, print_table
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.engine import open_engine
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd

CORPORA = (("fsdd", 8000, 600), ("librispeech", 16000, 25))


def with_peer(samples: list[float], rate: int) -> np.ndarray:
    options = peer.MfccOptions()
    options.frame_opts.samp_freq, options.frame_opts.snip_edges = rate, False
    options.frame_opts.dither, options.use_energy, options.mel_opts.num_bins = 0, False, 23
    computer = peer.OnlineMfcc(options)
    computer.accept_waveform(rate, samples)
    computer.input_finished()
    return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])


def measure(name: str, rate: int, count: int) -> list[object]:
    corpus = read_corpus(
        DATA / name, pattern="{text}_{speaker}_{take}.wav" if rate == 8000 else None
    )
    waveforms = [load_audio(utterance, rate) for utterance in corpus.utterances[:count]]
    lists = [(waveform * 32768).tolist() for waveform in waveforms]  # The peer's quickest input.
    front_end = FrontEnd(analysis=Mfcc(dither=0), sample_rate=rate)
    difference = max(
        np.abs(front_end.analyse(waveform) - with_peer(samples, rate)).max()
        for waveform, samples in zip(waveforms, lists, strict=True)
    )
    ours = best_time(lambda: [front_end.analyse(waveform) for waveform in waveforms])
    theirs = best_time(lambda: [with_peer(samples, rate) for samples in lists])
    seconds = sum(map(len, waveforms)) / rate
    return [
        name,
        seconds / count,
        seconds / ours,
        seconds / theirs,
        theirs / ours,
        float(difference),
    ]


def run() -> None:
    header = ["Corpus", "Seconds a clip", "dhmm, × real time", "kaldi-native-fbank, × real time"]
    with open_engine(workers=1):
        print_table([*header, "Ratio", "Largest difference"], [measure(*row) for row in CORPORA])
